"""The calendar: on which dates each service runs."""

from collections import defaultdict
from datetime import date

from connectors.gtfs.table import Table, code
from state.timetable import Service

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_ADDED, _REMOVED = "1", "2"


def iso_date(text: str) -> str | None:
    """YYYY-MM-DD from a GTFS date, or None for text that is not one.

    >>> iso_date("20240229"), iso_date("20230229")
    ('2024-02-29', None)
    """
    try:
        return date.fromisoformat(text).isoformat()
    except ValueError:
        return None


def read_services(calendar: Table, exceptions: Table) -> dict[str, Service]:
    services, unclear = {}, []
    for service_id, start, end, *flags in calendar.rows("service_id", "start_date", "end_date", *WEEKDAYS):
        first_date, last_date = iso_date(code(start)), iso_date(code(end))
        flags = list(map(code, flags))
        if not {"0", "1"}.issuperset(flags):
            unclear.append(service_id)
        if first_date and last_date:
            weekdays = frozenset(day for day, flag in enumerate(flags) if flag == "1")
            services[service_id] = Service(weekdays, first_date, last_date)
        else:
            calendar.skip("start_date or end_date is not YYYYMMDD", service_id)
    calendar.doubt("a weekday is neither 0 nor 1, and is read as 0", unclear)

    changes: dict[str, dict[str, set[str]]] = defaultdict(lambda: {_ADDED: set(), _REMOVED: set()})
    for service_id, text, kind in exceptions.rows("service_id", "date", "exception_type"):
        changed_date, kind = iso_date(code(text)), code(kind)
        if changed_date and kind in (_ADDED, _REMOVED):
            changes[service_id][kind].add(changed_date)
        else:
            exceptions.skip("date is not YYYYMMDD, or exception_type is not 1 or 2", service_id)
    for service_id, dates in changes.items():
        services[service_id] = services.get(service_id, Service())._replace(
            added=frozenset(dates[_ADDED]), removed=frozenset(dates[_REMOVED])
        )
    return services
