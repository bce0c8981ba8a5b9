"""Guesses the columns of pick-ups and of counts for each zone or station."""

from connectors.guessing.draft import Draft
from connectors.guessing.moments import find_date, find_moments
from connectors.guessing.sample import Values
from connectors.rows.kinds import PICKUPS
from connectors.rows.names import SURE, likeness, our_column
from connectors.tables.wide import heading_time

_FEWEST_WIDE_COLUMNS = 3
_NOT_PLACES = {"total", "sum", "year", "month", "day", "week", "weekday", "hour", "index", "unnamed", "all"}


def _time(draft: Draft) -> bool:
    if "event_timestamp" not in draft:
        if moments := find_moments(draft):
            moments[0].assign(draft, "event_timestamp")
        elif date := find_date(draft):
            draft.assign("event_timestamp", *date)
    return "event_timestamp" in draft


def _zone(draft: Draft) -> None:
    if "zone_id" not in draft:
        found = draft.named("zone_id") or [*draft["stop_id"][:1], *draft.named("stop_id")]
        if found:
            draft.assign("zone_id", found[0])


def _lone_label(draft: Draft) -> Values | None:
    """The one column of words that is left, if its words come again and again."""
    labels = [
        v for v in draft.free_ids() if v.shape == "text" and not v.words & _NOT_PLACES and len(v.counts) > 1
    ]
    return labels[0] if len(labels) == 1 else None


def guess_pickups(draft: Draft) -> None:
    _time(draft)
    if "latitude" not in draft:
        _zone(draft)
    draft.match_names(
        column for column in PICKUPS.columns if column not in ("latitude", "longitude", "zone_id")
    )
    if "latitude" in draft:
        return
    numbers = [v for v in draft.free() if v.is_number and v.counts and v.range[0] >= 0]
    label = _lone_label(draft) if len(numbers) + ("pickups" in draft) == 1 else None
    if "zone_id" not in draft and label and label.variety <= 0.5:
        draft.assign("zone_id", label, by_values=True)
    if "pickups" not in draft and len(numbers) == 1 and has_one_row_each(draft):
        draft.assign("pickups", numbers[0], by_values=True)


def has_one_row_each(draft: Draft) -> bool:
    """Whether the zones share their times, and each has a time once: so it is with counts."""
    times = draft.texts("event_timestamp")
    is_once = len(set(zip(times, draft.texts("zone_id"), strict=True))) >= 0.98 * draft.size
    return is_once and 0 < len(set(times)) <= draft.size / 2


def guess_wide(draft: Draft) -> bool:
    counts = [
        values
        for values in draft.free()
        if values.is_number and values.counts and values.range[0] >= 0 and not values.words & _NOT_PLACES
    ]
    counts = [v for v in counts if likeness(v.name, our_column(v.name) or "stop_id") < SURE]
    hours = [values for values in counts if heading_time(values.name)]
    if len(counts) < _FEWEST_WIDE_COLUMNS or 2 * len(counts) < len(draft.sample):
        return False
    if len(hours) >= 0.8 * len(counts):
        _zone(draft)
        if "zone_id" not in draft and (label := _lone_label(draft)):
            draft.assign("zone_id", label, by_values=True)
        if "zone_id" in draft:
            if date := find_date(draft):
                draft.assign("event_timestamp", *date)
            draft.options["wide"] = "times"
            return True
    if not _time(draft) or len(set(draft.texts("event_timestamp"))) < 0.95 * draft.size:
        return False
    draft.options["wide"] = "zones"
    if others := tuple(values.name for values in draft.free() if values not in counts and values.counts):
        draft.options["ignore"] = others
    return True
