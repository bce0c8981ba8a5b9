"""Which timetables are in force, and the one that a run starts with."""

from connectors.timetables.source import first_edition
from connectors.timetables.store import TimetableStore
from connectors.timetables.watch import TimetableWatch
from state.calendar import DAY_S

# Bounds memory if a timetable is corrected many times in a day.
_MOST_EDITIONS = 3


def after_switch(editions: tuple[str, ...], name: str, since_last_switch_s: float) -> tuple[str, ...]:
    """No trip lasts a day, so a timetable that was replaced longer ago is let go.

    >>> after_switch(("b", "a"), "c", 60), after_switch(("b", "a"), "c", 7 * DAY_S)
    (('c', 'b', 'a'), ('c', 'b'))
    """
    earlier = editions if since_last_switch_s < DAY_S else editions[:1]
    return tuple(dict.fromkeys([name, *earlier]))[:_MOST_EDITIONS]


def start_with(watch: TimetableWatch, store: TimetableStore, last: tuple[str, ...]) -> tuple[str, ...]:
    """The editions that were `last` in force, so that a broken source stops no restart, or else its own."""
    if last:
        watch.use(last[0], store.network(last))
        return last
    edition = first_edition(watch.source)
    store.add(edition)
    watch.use(edition.name, edition.network)
    return (edition.name,)
