"""What every stateful operator needs in order to host plain state."""

from dataclasses import dataclass
from typing import Any, Protocol

import orjson

from state.context import Context
from state.snapshots import freeze, thaw

_JSON_OPTIONS = orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_APPEND_NEWLINE


class Restorable(Protocol):
    def snapshot(self) -> dict[str, Any]: ...

    def restore(self, snapshot: dict[str, Any]) -> None: ...


@dataclass(frozen=True)
class Host:
    context: Context
    # Bytewax asks for snapshots even with recovery off. Then they are skipped.
    recoverable: bool

    def store(self, state: Restorable) -> bytes:
        return freeze(state.snapshot(), self.context) if self.recoverable else b""

    def load(self, state: Restorable, stored: bytes | None) -> None:
        if stored:
            state.restore(thaw(stored, self.context))


def encode_record(record: dict[str, Any]) -> bytes:
    """One line of JSON. It is encoded as it is published, so later changes to state cannot reach it."""
    return orjson.dumps(record, default=_as_list, option=_JSON_OPTIONS)


def _as_list(value: Any) -> Any:
    # orjson takes only contiguous arrays itself.
    return value.tolist()
