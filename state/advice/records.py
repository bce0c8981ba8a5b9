"""The records on `alerts` about the buses of a line."""

from typing_extensions import TypedDict

from state.records import AlertFields


class _LineFields(TypedDict):
    # The bus or trip to act on. A missing trip has no vehicle.
    service_date: str
    route_id: str
    direction_id: str
    trip_id_performed: str
    vehicle_id: str
    riders_are_counted: bool  # else `riders_affected` rests on `advice.assumed_load`
    # The bus should leave `hold_stop_id` no earlier than `hold_until`, which is `hold_s` later than it is
    # predicted to. With no hold they are 0, empty and null.
    hold_s: int
    hold_stop_id: str
    hold_until: float | None


class BunchingAlertFields(AlertFields, _LineFields):
    """Two buses are likely to bunch. `stop_ids` holds the first stop at which that is expected."""

    follower_trip_id: str
    follower_vehicle_id: str
    leader_trip_id: str
    leader_vehicle_id: str
    probability: float
    stops_ahead: int  # 0 when they are bunched already
    headway_s: float  # expected there
    usual_headway_s: float


class SpacingAlertFields(AlertFields, _LineFields):
    """A bus is much nearer the one in front than the one behind, and holding it would save riders time."""

    # At the stop of the hold, without it.
    headway_s: float
    headway_behind_s: float | None  # null with no bus known behind
    usual_headway_s: float


class GapAlertFields(AlertFields, _LineFields):
    """Riders face a long gap before this bus. `stop_ids` holds its next stop."""

    headway_s: float
    usual_headway_s: float


class MissingAlertFields(AlertFields, _LineFields):
    """A trip has no bus, or its bus has gone silent. `expected_at` is when it was due at `stop_ids`."""


class StalledAlertFields(AlertFields, _LineFields):
    """A bus has stood still since `expected_at`, at or after the stop in `stop_ids`."""


class FullAlertFields(AlertFields, _LineFields):
    """A bus is about to be full. `stop_ids` holds the stops that it would leave full."""

    load: int  # the highest expected
    capacity: int


_Kinds = (
    BunchingAlertFields
    | SpacingAlertFields
    | GapAlertFields
    | MissingAlertFields
    | StalledAlertFields
    | FullAlertFields
)
RECORDS: dict[str, object] = {"alerts": _Kinds}
