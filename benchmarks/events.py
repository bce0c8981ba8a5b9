"""Early warning of events in the small simulated city, and surges in Bengaluru's metro exits.

Two cities have 12 events each in their second week, large and small by turns, up to two on one evening.
Two more have a quiet second week. Each is run on its taps and taxi pick-ups with default settings.
Constants were chosen on seeds 1 and 2, which are not used here. Place and start time are judged by an
alert's first record. The spot detector has the same threshold and the same two-periods rule.

Bengaluru is run with only its time zone. It was looked at while the surge rule was written, so it
is no held-out test.
"""

from collections.abc import Iterator
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import orjson

from benchmarks.support import Bench, Figure
from ridecast.known_events import minutes_ahead_of_spot, summarise_rows

EVENT_SEEDS, QUIET_SEEDS = (101, 102), (103, 104)
EVENTS_PER_CITY = 12
INDIA = ZoneInfo("Asia/Kolkata")


def figures(bench: Bench) -> Iterator[Figure]:
    bench.data("bengaluru/hourly_exits.parquet")
    yield from _events([_city(bench, seed, EVENTS_PER_CITY) for seed in EVENT_SEEDS])
    quiet = [_city(bench, seed, 0) for seed in QUIET_SEEDS]
    for detector, name, target in (("alerts", "False", "at most 1"), ("spot", "Spot detector: false", "")):
        most = max(result[detector]["false_alarms"] for result in quiet)
        yield Figure(f"{name} alarms in the worse quiet week", most, "simulated", target)
    yield from _bengaluru(bench)


def _city(bench: Bench, seed: int, events: int) -> dict[str, Any]:
    city, out = bench.scratch / f"city{seed}", bench.scratch / f"out{seed}"
    bench.ridecast("simulate", "--out", city, "--days", 14, "--seed", seed, "--events", events)
    inputs = (city / "taps.jsonl", city / "pickups.jsonl")
    bench.ridecast("run", *inputs, "--network", city / "gtfs", "--flows", "events", "--out", out)
    result: dict[str, Any] = bench.report(out, "--events", city / "truth/events.csv")["known_events"]
    return result


def _events(results: list[dict[str, Any]]) -> Iterator[Figure]:
    def figure(name: str, value: float | str | None, target: str = "") -> Figure:
        return Figure(name, "none" if value is None else value, "simulated", target)

    ours, spot = ([row for r in results for row in r[name]["events"]] for name in ("alerts", "spot"))
    summary = summarise_rows(ours)
    is_met = sum(row["alert_id"] is not None for row in ours) >= 0.9 * len(ours)
    yield Figure("Events found", _found(ours), "simulated", "at least 90%", is_met)
    yield figure("Mean metres off", summary["mean_metres_off"], "under 450")
    yield figure("Mean metres off, when the alert closes", summary["mean_final_metres_off"])
    yield figure("Median warning, minutes", summary["median_lead_min"], "at least 60")
    for size in ("large", "small"):
        of_size = summarise_rows([row for row in ours if row["size"] == size])
        yield figure(f"Median warning of {size} events, minutes", of_size["median_lead_min"])
    yield figure("Mean minutes off the start time", summary["mean_start_off_min"])
    yield figure("Spot detector: events found", _found(spot))
    yield figure("Spot detector: median warning, minutes", summarise_rows(spot)["median_lead_min"])
    yield figure("Median minutes ahead of the spot detector", minutes_ahead_of_spot(ours, spot), "above 0")
    for detector, name in (("alerts", "False"), ("spot", "Spot detector: false")):
        counts = (sum(r[detector][key] for r in results) for key in ("false_alarms", "repeats"))
        yield figure(f"{name} alarms / repeats in the two weeks of events", "{} / {}".format(*counts))


def _found(rows: list[dict[str, Any]]) -> str:
    return f"{sum(row['alert_id'] is not None for row in rows)} of {len(rows)}"


def _bengaluru(bench: Bench) -> Iterator[Figure]:
    source, out = bench.data("bengaluru/hourly_exits.parquet"), bench.scratch / "bengaluru"
    bench.ridecast("run", source, "--timezone", INDIA.key, "--flows", "events", "--out", out)
    records = [orjson.loads(line) for line in (out / "alerts.jsonl").read_bytes().splitlines()]
    opened = [
        (datetime.fromtimestamp(r["issued_at"], INDIA), r["place"]) for r in records if r["status"] == "open"
    ]
    lalbagh = [f"{at:%H:%M}" for at, place in opened if place == "Lalbagh" and f"{at:%m-%d}" == "08-15"]
    weekends = sum(place == "Chickpete" and at.month == 9 and at.weekday() >= 5 for at, place in opened)
    after_gap = sum("08-19" <= f"{at:%m-%d}" <= "09-02" for at, _ in opened)
    flagged_at = ", ".join(lalbagh) or "never"
    yield Figure("Bengaluru: Lalbagh flagged on 15 August at", flagged_at, "real", "flagged", bool(lalbagh))
    yield Figure("Bengaluru: alerts at Chickpete on September weekends", weekends, "real", "0")
    yield Figure("Bengaluru: alerts in the gap and the two days after it", after_gap, "real", "0")
    yield Figure("Bengaluru: all surge alerts, 83 stations and 48 days", len(opened), "real")
