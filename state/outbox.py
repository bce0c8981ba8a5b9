"""Where a stage puts what it makes."""

from collections.abc import Callable, Mapping
from typing import Any

from state.events import Rejection
from state.records import FORMAT_VERSION, RejectedFields

# The place in the frame of the event or tick that caused it, the clock then, and the message.
Item = tuple[int, float, Any]
# The place in the frame, the topic, the Kafka key and the encoded record.
Published = tuple[int, str, str, Any]


class Outbox:
    """With no arguments it keeps records as dictionaries, which suits a test.

    >>> out = Outbox()
    >>> out.now = 60.0
    >>> out.publish("demand", "poisson", "zone 4", {"pickups": 3})
    >>> out.records("demand")
    [{'v': 1, 'id': '60-stage-0', 'issued_at': 60.0, 'model': 'poisson', 'pickups': 3}]
    """

    def __init__(
        self,
        origin: str = "stage",
        wanted: frozenset[type] | None = None,
        encode: Callable[[dict[str, Any]], Any] = dict,
        unwritten: frozenset[str] = frozenset(),
    ) -> None:
        self.order = 0
        self.now = 0.0
        self.sent: list[Item] = []
        self.published: list[Published] = []
        self.counts: dict[str, int] = {}
        # Predictions awaiting their outcome at the last tick, by task. For monitoring only.
        self.pending: dict[str, int] = {}
        self.origin = origin
        self._wanted = wanted
        self._encode, self._unwritten = encode, unwritten
        self._stamped_at = -1.0
        self._stamp = ""
        self._serial = 0
        self._score_serial = 0

    def wants(self, message_type: type) -> bool:
        """Whether a later stage takes this type, so that costly messages need not be built."""
        return self._wanted is None or message_type in self._wanted

    def send(self, message: object) -> None:
        """Pass a message to the later stages that take its type."""
        self.sent.append((self.order, self.now, message))

    def publish(self, topic: str, model: str, key: str, fields: Mapping[str, object]) -> None:
        """Write a record. `key` is its Kafka key. NumPy values are allowed, and NaN becomes null."""
        now = self.now
        if now != self._stamped_at:
            self._stamped_at, self._serial = now, 0
            self._stamp = f"{now:.15g}-{self.origin}-"
        if topic == "scores":
            # Numbered apart, so that scores flushed at the end of a file shift no other record's id.
            record_id = f"{self._stamp}s{self._score_serial}"
            self._score_serial += 1
        else:
            record_id = f"{self._stamp}{self._serial}"
            self._serial += 1
        # It has used up its id, so that the choice of topics changes no other record.
        if topic in self._unwritten:
            return
        record = {"v": FORMAT_VERSION, "id": record_id, "issued_at": now, "model": model, **fields}
        self.published.append((self.order, topic, key, self._encode(record)))

    def reject(self, rejection: Rejection, source: str, position: int) -> None:
        fields = RejectedFields(source=source, position=position, reason=rejection.reason, row=rejection.row)
        self.publish("rejected", "input", source, fields)

    def count(self, name: str, amount: int = 1) -> None:
        """Count an oddity of the data, such as `exit_without_entry`, for the report's data quality."""
        self.counts[name] = self.counts.get(name, 0) + amount

    def records(self, topic: str) -> list[Any]:
        return [record for _, name, _, record in self.published if name == topic]

    def snapshot(self) -> tuple[Any, ...]:
        return (self.now, dict(self.counts), self._stamped_at, self._stamp, self._serial, self._score_serial)

    def restore(self, snapshot: tuple[Any, ...]) -> None:
        self.now, self.counts, self._stamped_at, self._stamp, self._serial, self._score_serial = snapshot
