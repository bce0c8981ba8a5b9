"""Checks of a row that need the rest of its table."""

from collections import Counter, defaultdict

from connectors.rows.cells import CellError
from connectors.rows.columns import Columns, Times
from connectors.rows.kinds import Kind
from connectors.rows.reader import Step, row_devices
from connectors.tables.limits import MAX_STOPS_PER_TRIP
from connectors.tables.wrong_clocks import Stretch
from state.calendar import DAY_S, HOUR_S

_MOST_TRIPS_COUNTED = 200_000


def duration_text(seconds: float) -> str:
    for unit, size_s in (("years", 365.25 * DAY_S), ("days", DAY_S), ("hours", HOUR_S)):
        if seconds >= 2 * size_s:
            return f"{seconds / size_s:.0f} {unit}"
    return f"{seconds / 60:.0f} minutes"


def _time_column(kind: Kind, columns: Columns) -> str:
    return next((name for name in kind.clock if name in columns.layout), kind.clock[0])


def stray_date_screen(kind: Kind, hours: set[int]) -> Step:
    cause = "is a stray date, far from the rest of the file; input.reject_stray_dates: false keeps it"

    def screen(columns: Columns, times: Times) -> None:
        for index, at in enumerate(times):
            if at is not None and at // HOUR_S in hours:
                columns.fault(index, _time_column(kind, columns), CellError(cause))

    return screen


def fast_clock_screen(kind: Kind, stretches: list[Stretch]) -> Step:
    by_device = defaultdict(list)
    for stretch in stretches:
        by_device[stretch.device].append(stretch)

    def screen(columns: Columns, times: Times) -> None:
        positions = columns.block.positions
        for index, device in enumerate(row_devices(kind, columns)):
            for stretch in by_device.get(device, ()):
                if stretch.first_position <= positions[index] <= stretch.last_position:
                    cause = (
                        f"comes from a device whose clock is about {duration_text(stretch.lead_s)} ahead "
                        "of the others; the limit is input.max_clock_lead_s"
                    )
                    columns.fault(index, _time_column(kind, columns), CellError(cause))

    return screen


def trip_length_screen() -> Step:
    visits: Counter[tuple[str, str, str]] = Counter()
    cause = f"has more than {MAX_STOPS_PER_TRIP:,} stop visits on one service date, the limit for a trip"

    def screen(columns: Columns, times: Times) -> None:
        if len(visits) > _MOST_TRIPS_COUNTED:
            visits.clear()
        runs = zip(columns["service_date"], columns["trip_id_performed"], columns["start_time"], strict=True)
        for index, run in enumerate(runs):
            visits[run] = count = visits.get(run, 0) + 1
            if count > MAX_STOPS_PER_TRIP and run[0] and run[1]:
                columns.fault(index, "trip_id_performed", CellError(cause))

    return screen
