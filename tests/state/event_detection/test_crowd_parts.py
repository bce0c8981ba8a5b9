import numpy as np
import pytest

from state.arrays import NEW_ROW
from state.calendar import DAY_S
from state.context import Context
from state.demand.messages import PeriodCounts
from state.event_detection.buses import BusScores
from state.event_detection.messages import StopScores
from state.event_detection.norms import Reading, StopBaseline
from state.event_detection.settings import EventSettings
from state.event_detection.stage import EventDetection
from state.event_detection.stops import WatchedStops
from state.event_detection.surges import SurgeDetector
from state.network import Network, Stop
from state.outbox import Outbox
from state.riders.messages import Alighted, Boarded
from state.settings import Settings
from tests.support import check_learner

CONTEXT = Context()
NETWORK = Network(
    {"a": Stop("", 50.0, 8.0), "across": Stop("", 50.0003, 8.0), "far": Stop("", 50.1, 8.0)}
    | {"near zone": Stop("", 50.005, 8.0), "far zone": Stop("", 51.0, 8.0)}
)


def test_irregular_riders_are_carried_to_the_stops_due_in_the_coming_period():
    stage, out = BusScores(Context()), Outbox()
    path = ("b", "c", "d", "e"), np.array([200, 600, 1100, 1900], dtype=np.float32)

    def inbound_at(now):
        out.now, out.sent = now, []
        stage.on_tick(out)
        return out.sent[0][2].inbound if out.sent else {}

    for is_regular in (False, False, True):
        stage.on_message(Boarded(0.0, "bus", "1", "a", 1, is_regular, True, *path), out)
    assert inbound_at(300) == {"c": 2, "d": 2}
    # The bus is 200 s ahead of its prediction, which brings the last stop into reach.
    stage.on_message(Alighted(400.0, "bus", "1", "c", 1, False, False), out)
    assert inbound_at(850) == {"d": 1, "e": 1}
    assert inbound_at(3000) == {}


def learned_norm(days=3):
    norm = StopBaseline(CONTEXT.calendar, steps_per_period=1)
    norm.take(np.full(10, NEW_ROW))
    for at in range(0, days * 7200, 300):
        norm.read(np.full(10, 20.0), 4 * DAY_S + at // 7200 * DAY_S + at % 7200, is_settled=False)
    return norm


@pytest.mark.parametrize(("others", "is_high"), [(20.0, True), (80.0, False)])
def test_a_stop_is_high_only_when_the_rest_of_the_city_is_not(others, is_high):
    reading = learned_norm().read(np.array([80.0] + [others] * 9), 7 * DAY_S + 3600, is_settled=True)
    assert (reading.scores()[0] > 4) == is_high


def test_the_norm_passes_the_generic_checks():
    examples = [(np.full(10, float(n % 7)), n * 300.0) for n in range(40)]
    check_learner(learned_norm, examples, *[lambda norm, example: norm.read(*example, True)] * 2, CONTEXT)


def test_both_sides_of_a_road_are_pooled_also_after_a_stop_expires():
    stops = WatchedStops(NETWORK)
    stops.admit({"far": 1}, 0.0, 0)
    stops.admit({"a": 2, "unmapped": 1}, 60.0 * DAY_S, 0)
    stops.admit({"across": 1}, 100.0 * DAY_S, 0)
    counts = stops.table.column({"a": 1, "across": 10, "unmapped": 100})
    pooled = dict(zip(stops.table.ids, stops.pooled(Reading(counts, counts)).counted, strict=True))
    assert pooled == {"a": 11, "across": 11, "unmapped": 100}


def test_a_rise_of_the_whole_city_is_no_surge():
    zones, usual = tuple("abcdefghij"), np.full(10, 100.0)
    period = PeriodCounts("pickups", 0.0, 1800, zones, np.array([3000.0] + [500.0] * 9), usual)
    assert [(s.stop_id, s.is_alarm) for s in SurgeDetector(EventSettings()).read(period)] == [("a", True)]


def test_surges_are_left_to_the_taps_where_those_watch():
    watch, out = EventDetection(Context(Settings(events=EventSettings(warm_up_days=1)), NETWORK)), Outbox()
    for out.now in (300.0, DAY_S + 300.0):
        watch.on_message(StopScores({"a": 1}, {}, {}, {}, 1, 1), out)
        watch.on_tick(out)
    zones = ("near zone", "far zone")
    watch.on_message(PeriodCounts("pickups", 0.0, 1800, zones, np.full(2, 900.0), np.full(2, 10.0)), out)
    assert [r["place"] for r in out.records("alerts")] == ["far zone"]
