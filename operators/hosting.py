"""What every stateful operator needs in order to host plain state."""

from dataclasses import dataclass
from typing import Any, Protocol

import orjson

from state.context import Context
from state.stored.snapshots import freeze, thaw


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
    # Adding the line end makes a copy, which frees the 4 KB that orjson reserves for any result.
    return orjson.dumps(record, _as_list, orjson.OPT_SERIALIZE_NUMPY) + b"\n"


def _as_list(value: Any) -> Any:
    # orjson takes only contiguous arrays itself.
    return value.tolist()
