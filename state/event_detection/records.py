"""The records on `alerts` about crowds, and the baseline's on `baseline_alerts`."""

from typing_extensions import TypedDict

from state.records import AlertFields


class Evidence(TypedDict):
    """Why an alert stands. An event counts irregular riders getting off; a surge counts everyone."""

    # In the latest period, at the alert's stops or zones.
    counted: int
    usual: float
    period_s: int
    # The highest score among them, in standard deviations above usual.
    score: float
    # Irregular riders on buses that are due at the busiest of the stops in the coming period.
    inbound: int
    # The count above usual since the alert opened.
    extra: int
    route_ids: list[str]


class CrowdAlertFields(AlertFields):
    """An event or a surge. `expected_at` is an event's predicted start, or when a surge began."""

    # The name of the busiest stop or zone, which is also the first of `stop_ids`.
    place: str
    # Null where the network gives no coordinates.
    lat: float | None
    lon: float | None
    evidence: Evidence


RECORDS: dict[str, type] = {"alerts": CrowdAlertFields, "baseline_alerts": CrowdAlertFields}
