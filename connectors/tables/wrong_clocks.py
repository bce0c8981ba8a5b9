"""Finds rows whose time cannot be right: stray dates, and a device whose clock is ahead."""

import math
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice, repeat
from statistics import median_low

from state.calendar import DAY_S, HOUR_S

# A group of rows this far outside the span of the rest is stray, up to this share or this number of rows.
_STRAY_RULES = ((3 * DAY_S, 0.001, 0), (30 * DAY_S, 0.01, 0), (365 * DAY_S, 0.1, 1))
# A few rows after a shorter gap may be service resuming, just as the file ends.
_LONGEST_OUTAGE_S = 30 * DAY_S
# However large the file, more rows than this in one group are real service.
_MOST_STRAY_ROWS = 1000
_NEIGHBOURS = 8
_MOST_LATE_SHARE = 0.1
# With this many, and most rows so far late, the file is plainly not in time order.
_ENOUGH_LATE_ROWS = 20_000
_MOST_TRACKED = 100_000


def stray_hours(by_hour: Counter[int]) -> set[int]:
    """The hours of small groups of rows that lie far outside the span of the rest."""
    total = by_hour.total()
    stray: set[int] = set()
    for gap_s, share, least in _STRAY_RULES:
        groups: list[list[int]] = []
        for hour in sorted(by_hour):
            if not groups or (hour - groups[-1][-1]) * HOUR_S > gap_s:
                groups.append([])
            groups[-1].append(hour)
        most = min(max(share * total, least), _MOST_STRAY_ROWS)
        solid = [n for n, group in enumerate(groups) if sum(by_hour[hour] for hour in group) > most]
        if solid:
            after = groups[solid[-1] + 1 :] if gap_s >= _LONGEST_OUTAGE_S else []
            outside = list(chain(*groups[: solid[0]], *after))
            if sum(by_hour[hour] for hour in outside) <= 2 * most:
                stray.update(outside)
    return stray


@dataclass(slots=True)
class Stretch:
    """Rows of one device, from one position in the file to another."""

    device: str
    first_position: int
    last_position: int
    start: float
    end: float
    rows: int = 1
    lead_s: float = 0.0
    sightings: int = 1


def _bursts(rows: Iterable[tuple[int, str, float]], limit_s: float) -> Iterator[Stretch]:
    """Neighbouring rows of one device are one voice, so a batch upload cannot outvote the others."""
    burst = None
    for position, device, at in rows:
        if burst and burst.device == device and abs(at - burst.end) <= limit_s:
            burst.last_position, burst.end = position, at
            burst.rows += 1
        else:
            if burst:
                yield burst
            burst = Stretch(device, position, position, at, at)
    if burst:
        yield burst


def _lead_s(burst: Stretch, others: Iterable[Stretch | None]) -> float | None:
    ends = {other.device: other.end for other in others if other and other.device != burst.device}
    return burst.start - median_low(ends.values()) if ends else None


def _ahead_by_s(
    burst: Stretch,
    before: deque[Stretch],
    after: deque[Stretch | None],
    known: Stretch | None,
    limit_s: float,
) -> float | None:
    # The first row of the morning is ahead of the rows before it, but not of those after it.
    if not known and all(not other or burst.start - other.end <= limit_s for other in islice(after, 3)):
        return None
    past, future = _lead_s(burst, before), _lead_s(burst, after)
    if future is not None and future > limit_s and (past is None or past > limit_s):
        return future if past is None else past
    # With no rows close after it, only a device already under suspicion can be judged.
    if known and past is not None and past > limit_s and abs(past - known.lead_s) < limit_s:
        return past
    return None


def fast_clocks(rows: Iterable[tuple[int, str, float]], limit_s: float) -> list[Stretch]:
    """Where a device is ahead of its neighbours in a file that is otherwise in order.

    `rows` has the position, device and time of each row. A file in some other order gives nothing.
    """
    bursts = chain(_bursts(rows, limit_s), repeat(None, _NEIGHBOURS))
    after: deque[Stretch | None] = deque(islice(bursts, _NEIGHBOURS))
    before: deque[Stretch] = deque(maxlen=_NEIGHBOURS)
    suspects: dict[str, Stretch] = {}
    found: list[Stretch] = []
    sound_devices: set[str] = set()
    latest, sound_rows, late_rows = -math.inf, 0, 0
    for following in bursts:
        burst = after.popleft()
        after.append(following)
        if burst is None:
            break
        known = suspects.get(burst.device)
        lead_s = _ahead_by_s(burst, before, after, known, limit_s)
        if lead_s is None:
            suspects.pop(burst.device, None)
            before.append(burst)
            sound_rows += burst.rows
            late_rows += burst.rows * (burst.start < latest - limit_s)
            latest = max(latest, burst.end)
            if late_rows > max(_ENOUGH_LATE_ROWS, sound_rows / 2):
                return []
            if len(sound_devices) < _MOST_TRACKED:
                sound_devices.add(burst.device)
        elif known:
            known.last_position, known.lead_s = burst.last_position, lead_s
            known.sightings += 1
        else:
            burst.lead_s = lead_s
            suspects[burst.device] = burst
            found.append(burst)
            if len(found) > _MOST_TRACKED:
                return []
    if late_rows > _MOST_LATE_SHARE * sound_rows or len({s.device for s in found}) >= len(sound_devices):
        return []
    # One early row within the file's span is just out of place, and sorting mends that.
    return [stretch for stretch in found if stretch.sightings > 1 or stretch.start > latest + limit_s]
