"""What every output record shares. Each subject declares its own fields in its `records` module."""

from typing import Literal

from typing_extensions import TypedDict

FORMAT_VERSION = 1
TOPICS = (
    "alightings",
    "arrivals",
    "crowding",
    "demand",
    "stop_demand",
    "alerts",
    "metro",
    "baseline_alerts",
    "buses",
    "visits",
    "headways",
    "observed",
    "vehicles",
    "scores",
    "rejected",
)
ALWAYS_WRITTEN = ("scores", "rejected")


class Envelope(TypedDict):
    """Added to every record as it is published."""

    v: int
    id: str
    issued_at: float
    model: str


AlertKind = Literal["bunching", "spacing", "gap", "missing", "stalled", "full", "event", "surge"]
# resolved: what it warned of is over. superseded: another alert, or another pair of buses, takes its place.
# lost: the bus is no longer heard from, so nothing is known.
ClosingReason = Literal["resolved", "superseded", "trip_ended", "cancelled", "lost"]


class AlertFields(TypedDict):
    """What all kinds of alert share. The records of one alert have the same `alert_id`."""

    alert_id: str
    kind: AlertKind
    status: Literal["open", "updated", "closed"]
    message: str
    action: str
    stop_ids: list[str]
    expected_at: float
    opened_at: float
    riders_affected: int  # an estimate, by which to rank alerts of all kinds
    closing_reason: ClosingReason | None  # null until it closes


class RejectedFields(TypedDict):
    """An input row that could not be used, with its card id masked."""

    source: str
    position: int
    reason: str
    row: dict[str, object] | str
