"""The records on `headways`."""

from typing_extensions import TypedDict


class HeadwayFields(TypedDict):
    """The headways of a trip that has not started. Lists run in parallel, first stop first."""

    route_id: str
    direction_id: str
    # The trip that has just departed, and how many departures after it this one is.
    service_date: str
    after_trip_id: str
    trips_ahead: int
    segment: str
    threshold_s: int
    stop_ids: list[str]
    headways: list[int]
    bunching_probabilities: list[float]
    bunched: list[bool]


RECORDS: dict[str, type] = {"headways": HeadwayFields}
