"""The records on `metro`: one of each kind for every window issued and every horizon."""

from typing import Literal

from typing_extensions import TypedDict


class MetroWindow(TypedDict):
    """The 20 minutes that a forecast is for. They end `horizon_min` after `issued_at`."""

    horizon_min: int
    window_start: float
    window_end: float


class SegmentFields(MetroWindow):
    """Riders between adjacent stations, for one direction of one line. Taps hold no truth for these."""

    kind: Literal["segments"]
    route_id: str
    direction_id: str
    from_stop_ids: list[str]
    to_stop_ids: list[str]
    # The mean number on the segment during the window, on however many trains.
    riders: list[float]
    # How many travel over the segment during the window.
    passing: list[float]


class ExitFields(MetroWindow):
    """Riders who leave each station during the window."""

    kind: Literal["exits"]
    stop_ids: list[str]
    exits: list[float]


class FlowFields(MetroWindow):
    """Riders who enter during the window, for the busy pairs of stations, busiest first."""

    kind: Literal["flows"]
    from_stop_ids: list[str]
    to_stop_ids: list[str]
    trips: list[float]


RECORDS: dict[str, object] = {"metro": SegmentFields | ExitFields | FlowFields}
