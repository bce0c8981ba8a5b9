"""A small bus line for the tests of the neural models."""

import numpy as np

from state.context import Context
from state.events import StopVisit, Tap
from state.neural.tracker import DepartureTracker

MONDAY = 1_746_403_200.0  # 2025-05-05, 00:00 UTC
STOPS = "ABCDEF"


def trip(number, start, lost_s=0.0, stops=STOPS, **fields):
    """A visit a minute. The bus loses `lost_s` between the second stop and the third."""
    date = Context().calendar.service_date(start)
    times = [start + 60 * n + lost_s * (n >= 2) for n in range(len(stops))]
    return [
        StopVisit(at, date, f"t{number}", n, stop, at, route_id="R", **fields)
        for n, (stop, at) in enumerate(zip(stops, times, strict=True))
    ]


def regular(trips, first_at=MONDAY + 6 * 3600, headway_s=600, **fields):
    return in_order(
        v for n in range(trips) for v in trip(f"{first_at}-{n}", first_at + n * headway_s, **fields)
    )


def planted(trips, seed=0):
    """Every trip carries six riders. If they are seniors, the headway two trips later is short."""
    has_seniors = np.random.default_rng(seed).random(trips) < 0.3
    events, start = [], MONDAY
    for number in range(trips):
        start += 100 if number >= 2 and has_seniors[number - 2] else 700
        events += trip(number, start)
        fields = {"route_id": "R", "trip_id": f"t{number}"}
        fields["rider_category"] = "senior" if has_seniors[number] else "adult"
        for rider in range(6):
            card = f"{number}-{rider}".encode()
            events.append(Tap(start + 1 + rider, False, "A", card, **fields))
            events.append(Tap(start + 61 + rider, True, "B", card, **fields))
    return in_order(events)


def in_order(events):
    return sorted(events, key=lambda event: event.sort_key())


def track(events, tracker=None):
    """The cases as they were issued and resolved."""
    tracker, steps, tick_at = tracker or DepartureTracker(Context()), [], events[0].time
    for event in events:
        while tick_at <= event.time:
            steps += tracker.tick(tick_at)[0]
            tick_at += 300
        if isinstance(event, Tap):
            tracker.add_tap(event)
        elif pending := tracker.add_visit(event, event.time):
            steps.append(pending)
    return steps
