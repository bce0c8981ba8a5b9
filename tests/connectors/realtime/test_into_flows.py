"""Snapshots through the arrivals flow, for the quirks that need both to be right."""

from state.calendar import DAY_S
from tests.connectors.gtfs.town import DAY, EIGHT
from tests.connectors.realtime.feeds import Tracked, bus, call, drive, every_30_s, update
from tests.support import run_flows

WHOLE_TRIP = [*range(0, 2500, 125), 2500]  # on schedule
EVERY_CAUSE = ("visit", "position", "clock", "agency")


def predictions(town, messages, causes=("visit",)):
    records = run_flows(Tracked(town, messages).events, ["arrivals"], network=town)["arrivals"]
    return [record for record in records if record["status"] == "running" and record["cause"] in causes]


def test_a_trip_at_28_10_keeps_being_predicted(town):
    found = predictions(town, drive(*WHOLE_TRIP, trip="owl", start=20 * 3600 + 600))
    assert [(r["service_date"], "".join(r["stop_ids"])) for r in found] == [
        (DAY, "ABCDEF"[ahead:]) for ahead in range(1, 6)
    ]
    assert abs(found[0]["arrival_times"][-1] - (EIGHT + 20 * 3600 + 1200)) < 60


def test_an_added_trip_counts_in_headways(town):
    added = drive(*WHOLE_TRIP[::-1], trip="extra", route_id="r", direction_id=1, vehicle="v2")
    found = predictions(town, [*added, *drive(*WHOLE_TRIP[::-1], trip="home", start=720)])
    assert [round(r["headway"]) for r in found if r["trip_id_performed"] == "home"] == [720] * 5


def test_a_skipped_stop_is_not_predicted(town):
    skip = update(call("E", kind="SKIPPED"))
    found = predictions(town, every_30_s(*([bus(east), skip] for east in WHOLE_TRIP)), EVERY_CAUSE)
    assert len(found) >= 4 and not any("E" in record["stop_ids"] for record in found)


def test_parking_or_silence_teaches_no_link_time_and_its_predictions_expire(town):
    parked = drive(*WHOLE_TRIP[:6], *[750] * 60, *WHOLE_TRIP[6:])
    silent = [*drive(*WHOLE_TRIP[:6]), *drive(*WHOLE_TRIP[6:], start=1980)]
    for messages in (parked, silent):
        found = predictions(town, [*messages, *drive(*WHOLE_TRIP, start=DAY_S)])
        assert found[1]["stop_id"] == "B" and found[1]["expires_at"] < EIGHT + 1800
        tomorrow = next(record for record in found if record["service_date"] != DAY)
        assert abs(tomorrow["arrival_times"][-1] - (EIGHT + DAY_S + 600)) < 60


def test_the_agencys_predictions_are_scored_and_change_none_of_ours(town):
    late = update(call("A", delay=200))
    messages = every_30_s(*([bus(east), late] for east in WHOLE_TRIP))
    records = run_flows(Tracked(town, messages).events, ["arrivals"], network=town)
    assert "agency" in {score["model"] for score in records["scores"]}
    # Any message starts a stage's ticks, so the other feed has updates too, with no times.
    silent = every_30_s(*([bus(east), update()] for east in WHOLE_TRIP))
    ours, alone = (
        [r["arrival_times"] for r in predictions(town, m, EVERY_CAUSE)] for m in (messages, silent)
    )
    assert ours == alone != []
