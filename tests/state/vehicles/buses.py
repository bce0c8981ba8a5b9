"""Small made-up bus lines, and ways to read what was said of them."""

import random
from collections import Counter
from datetime import UTC, datetime

from state.events import StopVisit
from state.network import Network
from state.scoring.records import SUM_SCALE
from state.timetable import Service, Timetable, Trip
from tests.support import run_flows

DATE = "2024-03-04"
MIDNIGHT = datetime(2024, 3, 4, tzinfo=UTC).timestamp()
SIX = MIDNIGHT + 6 * 3600
STOPS = "ABCDEF"


def trip(name, start, stops=STOPS, link_s=120, loads=None, sequences=None, **fields):
    """`link_s` is one time for every link, or a list."""
    links_s = [link_s] * len(stops) if isinstance(link_s, int) else link_s
    fields = {"service_date": DATE, "route_id": "1", "direction_id": "0"} | fields
    visits = []
    for index, stop_id in enumerate(stops):
        at = start + sum(links_s[:index])
        sequence, load = sequences[index] if sequences else index + 1, loads[index] if loads else None
        visits.append(
            StopVisit(
                time=at, trip_id=name, sequence=sequence, stop_id=stop_id, arrival=at, load=load, **fields
            )
        )
    return visits


def steady(trips=12, start=SIX, name="t", **options):
    """A bus every ten minutes. The next would leave at `start + trips * 600`."""
    return [visit for n in range(trips) for visit in trip(f"{name}{n}", start + n * 600, **options)]


def noisy(trips, counted_share=1.0, route_id="1", seed=0):
    """Each driver has a pace, and a longer gap leaves more riders waiting."""
    chance, visits, passed = random.Random(seed), [], {}
    for n in range(trips):
        at, pace, load = SIX + n * 300 + chance.randrange(-120, 120), chance.uniform(0.8, 1.2), 0
        is_counted = chance.random() < counted_share
        for index, stop_id in enumerate("ABCDEFGHIJ"):
            on = max(round(min(at - passed.get(stop_id, at - 300), 900) / 30 + chance.gauss(0, 1.5)), 0)
            off, passed[stop_id] = round(load * 0.2), at
            load += on - off
            counts = {"load": load, "boardings": on, "alightings": off} if is_counted else {}
            visits.append(
                StopVisit(at, DATE, f"{route_id}-{n}", index + 1, stop_id, at, None, route_id, "0", **counts)
            )
            at += round(90 * pace + chance.gauss(0, 6))
    return visits


def timetable(trips=6, stops=STOPS):
    """The timetable that `steady` keeps to, with sequences 10, 20 and so on."""
    numbers = range(len(stops))
    sequences, offsets_s = tuple(10 * n + 10 for n in numbers), tuple(120 * n for n in numbers)
    runs = {
        f"t{n}": Trip("1", "0", "all", tuple(stops), sequences, 6 * 3600 + n * 600, offsets_s)
        for n in range(trips)
    }
    return Network(
        timetable=Timetable(runs, {"all": Service(frozenset(range(7)), "2020-01-01", "2030-01-01")})
    )


def in_order(events):
    return sorted(events, key=lambda event: event.sort_key())


def run(events, flows=("arrivals",), **options):
    return run_flows(in_order(events), flows, **options)


def said(records, trip_id, topic="arrivals"):
    """Without the records in which an overdue bus slips on the clock."""
    return [r for r in records[topic] if r["trip_id_performed"] == trip_id and r.get("cause") != "clock"]


def seconds_ahead(record):
    return [time - record["arrived_at"] for time in record["arrival_times"]]


def total(records, task, model, metric="abs_error", since=0, horizon=None):
    """The number of cases, and their mean."""
    sums = [
        record["sums"][metric]
        for record in records["scores"]
        if (record["task"], record["model"]) == (task, model)
        and metric in record.get("sums", ())
        and record["window_start"] >= since
        and horizon in (None, record["horizon"])
    ]
    cases = sum(count for count, _ in sums)
    return cases, sum(amount for _, amount in sums) / SUM_SCALE / cases if cases else None


def mean(*arguments, **options):
    return total(*arguments, **options)[1]


def counts(records, task):
    found = Counter()
    for record in records["scores"]:
        if record["task"] == task:
            found.update(record.get("counts", {}))
    return found
