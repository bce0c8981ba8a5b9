"""One made-up day of two lines, as rows with Ridecast's names, to be exported under others."""

import random
from datetime import datetime, timedelta

START = datetime(2025, 3, 3, 7)


def visits():
    chance = random.Random(1)
    for trip in range(24):
        line, way, load = trip % 3, trip // 3 % 2, 0
        due = START + timedelta(minutes=12 * trip)
        now = due + timedelta(seconds=chance.randrange(5, 50))
        for call in range(8):
            off, on = chance.randint(0, load), chance.randint(0, 6)
            load += on - off
            yield {
                "day": START.date(),
                "trip": 880_000 + 7 * trip,
                "call": call + 1,
                "stop": 4000 + 137 * (20 * line + 10 * way + call) % 1009,
                "line": ("12", "15", "31")[line],
                "way": "AB"[way],
                "bus": 500 + trip % 5 * 3,
                "due": due + timedelta(minutes=2 * call),
                "arrival": now,
                "departure": now + timedelta(seconds=chance.randint(5, 30)),
                "on": on,
                "off": off,
                "load": load,
                "lat": round(47.31 + 0.00413 * call + 0.01 * line, 6),
                "lon": round(8.51 + 0.00171 * call + 0.002 * way, 6),
            }
            now += timedelta(seconds=chance.randrange(90, 150))


def rides():
    chance, calls = random.Random(2), list(visits())
    for number in range(120):
        first = 8 * (number // 5) + chance.randrange(4)
        board, alight = calls[first], calls[first + chance.randint(1, 4)]
        yield board | {
            "card": 4_929_117_700_000 + number % 60 * 977,
            "to": alight["stop"],
            "end": alight["arrival"],
        }


def taps():
    for ride in rides():
        yield ride | {"is_exit": False}
        yield ride | {"is_exit": True, "arrival": ride["end"], "stop": ride["to"]}


def counts():
    chance = random.Random(3)
    for hour in range(30):
        for station in ("North", "Harbour", "Zoo"):
            yield {"arrival": START + timedelta(hours=hour), "stop": station, "on": chance.randrange(900)}


def exported(rows, header, pattern):
    """`pattern` formats one row."""
    return [header, *(pattern.format(**row) for row in rows)]
