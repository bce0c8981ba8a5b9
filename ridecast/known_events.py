"""Scores alerts against a list of known events, beside the spot detector."""

import statistics
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from ridecast.known_events_file import KnownEvent, read_known_events
from ridecast.text import number, table
from state.calendar import HOUR_S
from state.event_detection.stage import SPOT
from state.network import distance_m

# An alert is about an event if it opens this near it, from this long before the start until the end.
MATCH_M = 1_500.0
EARLIEST_S = 4 * HOUR_S
# Alerts this soon after the end are about the crowd going home: no warning, but not false either.
_LEAVING_S = 2 * HOUR_S

Record = dict[str, Any]


class _Alert(NamedTuple):
    first: Record
    last: Record


def score_events(alerts: Iterable[Record], events_file: Path, timezone: str) -> dict[str, Any]:
    """`alerts` are the records of both `alerts` and `baseline_alerts`. Bunching alerts are passed over."""
    events = read_known_events(events_file, timezone)
    histories: dict[str, _Alert] = {}
    crowd_records = (record for record in alerts if record.get("kind") in ("event", "surge"))
    for record in sorted(crowd_records, key=lambda record: record["issued_at"]):
        earlier = histories.get(record["alert_id"])
        histories[record["alert_id"]] = _Alert(earlier.first if earlier else record, record)
    ours = [alert for alert in histories.values() if alert.first["model"] != SPOT.model]
    spot = [alert for alert in histories.values() if alert.first["model"] == SPOT.model]
    scores = {"alerts": _score(ours, events), "spot": _score(spot, events)}
    ahead = minutes_ahead_of_spot(scores["alerts"]["events"], scores["spot"]["events"])
    return {"known_events": len(events), "median_minutes_ahead_of_spot": ahead, **scores}


def minutes_ahead_of_spot(ours: list[Record], spot: list[Record]) -> float | None:
    """The median over events that both found. Their own medians may rest on different events."""
    leads = [(one["lead_min"], other["lead_min"]) for one, other in zip(ours, spot, strict=True)]
    gains = [one - other for one, other in leads if one is not None and other is not None]
    return statistics.median(gains) if gains else None


def _score(alerts: list[_Alert], events: list[KnownEvent]) -> dict[str, Any]:
    """Each alert finds one event at most, the nearest. An event's first alert is the one that counts."""
    found: dict[int, _Alert] = {}
    false_alarms, repeats = [], 0
    for alert in alerts:
        opened_at = alert.first["issued_at"]
        about = [n for n, event in enumerate(events) if _is_about(alert.first, event)]
        unfound = [n for n in about if n not in found and opened_at <= events[n].end]
        if unfound:
            found[min(unfound, key=lambda n: _metres_off(alert.first, events[n]) or 0.0)] = alert
        elif about:
            repeats += 1
        else:
            false_alarms.append({key: alert.first.get(key) for key in ("alert_id", "issued_at", "place")})
    rows = [_row(event, found.get(n)) for n, event in enumerate(events)]
    return {
        "found": len(found),
        "missed": len(events) - len(found),
        "false_alarms": len(false_alarms),
        "repeats": repeats,
        **summarise_rows(rows),
        "events": rows,
        "false_alarm_list": false_alarms,
    }


def summarise_rows(rows: list[Record]) -> dict[str, float | None]:
    """Averages over the events that were found."""
    summary: dict[str, float | None] = {}
    for name in ("median_lead_min", "mean_metres_off", "mean_final_metres_off", "mean_start_off_min"):
        kind, _, field = name.partition("_")
        values = [row[field] for row in rows if row[field] is not None]
        average = statistics.median if kind == "median" else statistics.mean
        summary[name] = round(average(values), 1) if values else None
    return summary


def _is_about(record: Record, event: KnownEvent) -> bool:
    if not event.start - EARLIEST_S <= record["issued_at"] <= event.end + _LEAVING_S:
        return False
    metres = _metres_off(record, event)
    return event.stop_id in record["stop_ids"] or (metres is not None and metres <= MATCH_M)


def _metres_off(record: Record, event: KnownEvent) -> float | None:
    if event.position is None or record.get("lat") is None:
        return None
    return round(distance_m((record["lat"], record["lon"]), event.position), 1)


def _row(event: KnownEvent, alert: _Alert | None) -> Record:
    """Place and start time are judged as first announced. `final_metres_off` is by the last record."""
    is_forecast = alert is not None and alert.first["kind"] == "event"
    return {
        "name": event.name,
        "size": event.size,
        "start_time": event.start,
        "alert_id": alert and alert.first["alert_id"],
        "lead_min": alert and round((event.start - alert.first["issued_at"]) / 60, 1),
        "metres_off": alert and _metres_off(alert.first, event),
        "final_metres_off": alert and _metres_off(alert.last, event),
        "start_off_min": abs(alert.first["expected_at"] - event.start) / 60
        if alert and is_forecast
        else None,
    }


def describe_events(result: dict[str, Any]) -> str:
    detectors = result["alerts"], result["spot"]
    totals = [["Known events", "alerts", "spot detector"]]
    for label, key in (("found", "found"), ("missed", "missed"), ("false alarms", "false_alarms")):
        totals.append([label, *(str(scores[key]) for scores in detectors)])
    totals.append(["repeats", *(str(scores["repeats"]) for scores in detectors)])
    for label, key in (
        ("median warning, minutes", "median_lead_min"),
        ("mean metres off, at first", "mean_metres_off"),
        ("mean metres off, at last", "mean_final_metres_off"),
        ("mean minutes off the start", "mean_start_off_min"),
    ):
        totals.append([label, *(number(scores[key]) for scores in detectors)])
    totals.append(["median minutes ahead of spot", number(result["median_minutes_ahead_of_spot"]), ""])
    each = [["Event", "size", "warning, minutes", "metres off", "spot detector's warning"]]
    for ours, spot in zip(*(scores["events"] for scores in detectors), strict=True):
        each.append([ours["name"], ours["size"], _warning(ours), number(ours["metres_off"]), _warning(spot)])
    return "\n\n".join([table(totals), table(each, text_columns=2)] if each[1:] else [table(totals)])


def _warning(row: Record) -> str:
    return "missed" if row["lead_min"] is None else f"{row['lead_min']:.0f}"
