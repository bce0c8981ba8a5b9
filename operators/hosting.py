"""What every stateful operator needs in order to host plain state."""

from dataclasses import dataclass, field
from typing import Any, Protocol

from operators.checkpoints import Checkpointer
from state.columns.json_lines import as_json
from state.context import Context
from state.ordering.shard import Contexts
from state.stored.snapshots import freeze, thaw

# This follows the end of the frozen state, where thawing stops reading.
_EDITIONS = b"\ntimetables "


class Restorable(Protocol):
    def snapshot(self) -> dict[str, Any]: ...

    def restore(self, snapshot: dict[str, Any]) -> None: ...


@dataclass(frozen=True)
class Host:
    context: Context
    # Bytewax asks for snapshots even with recovery off. Then they are skipped.
    recoverable: bool
    # None in a run whose timetable cannot change.
    contexts: Contexts | None = None
    checkpointer: Checkpointer = field(default_factory=Checkpointer)
    # The writer takes columns, so records that were published by column are not encoded.
    keeps_columns: bool = False
    # It is in this process too, so neither are single records that will not change.
    keeps_fields: bool = False

    def context_of(self, editions: tuple[str, ...]) -> Context:
        return self.contexts(editions) if editions and self.contexts else self.context

    def editions_in(self, stored: bytes | None) -> tuple[str, ...]:
        """Those that were in force when this was stored. They must be known before it is restored."""
        if not (self.contexts and stored and stored.endswith(b"\n")):
            return ()
        return tuple(stored.rpartition(_EDITIONS)[2].decode().split())

    def store(
        self, state: Restorable, context: Context | None = None, editions: tuple[str, ...] = ()
    ) -> bytes:
        if not self.recoverable:
            return b""
        frozen = freeze(state.snapshot(), context or self.context)
        return b"".join([frozen, _EDITIONS, " ".join(editions).encode(), b"\n"]) if editions else frozen

    def load(self, state: Restorable, stored: bytes | None) -> None:
        if stored:
            state.restore(thaw(stored, self.context_of(self.editions_in(stored))))


def encode_record(record: dict[str, Any]) -> bytes:
    """One line of JSON. It is encoded as it is published, so later changes to state cannot reach it."""
    # Adding the line end makes a copy, which frees the 4 KB that orjson reserves for any result.
    return as_json(record) + b"\n"
