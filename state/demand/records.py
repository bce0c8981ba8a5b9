"""The records on `demand`."""

from typing import Literal

from typing_extensions import TypedDict

Counted = Literal["pickups", "boardings"]


class DemandFields(TypedDict):
    """The forecast for one zone and one period. A later record for the same period replaces it."""

    # A stop id where boardings are counted.
    zone_id: str
    counted: Counted
    period_start: float
    period_s: int
    # The median: as likely to be too high as too low.
    pickups: int
    # The 80% interval, both ends included.
    low: int
    high: int
    # The seasonal mean for this time of the week.
    usual: float


RECORDS: dict[str, type] = {"demand": DemandFields}
