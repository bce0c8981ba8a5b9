"""Made-up position reports for the buses of `tests.state.vehicles.buses`, already matched to their runs."""

from itertools import pairwise

from flows.wiring import EVENTS, Wiring
from state.context import Context
from state.events import Position, StopVisit
from state.matching.messages import Progress
from state.network import Network
from state.settings import Settings
from state.stage import Stage, first_shard
from state.standing.stage import RunningTrips
from state.vehicles.partitioner import LinePartitioner
from state.vehicles.settings import ArrivalSettings
from state.vehicles.stage import ArrivalsStage
from tests.state.vehicles.buses import in_order
from tests.support import run_wiring

LINK_M = 600
# Worked examples are plainer with no leaning early.
MEDIAN = Settings(arrivals=ArrivalSettings(caution=0))


def report(visit, next_stop_id, time, share, **changes):
    """The bus of `visit`, on the link after it."""
    run = visit.service_date, visit.trip_id, "", "", "", visit.route_id, visit.direction_id, visit.vehicle_id
    remaining_m = None if share is None else LINK_M * (1 - share)
    place = visit.stop_id, visit.sequence, next_stop_id, None, share, remaining_m
    return Progress(time, time, *run, "moving", *place, 0.0, visit.arrival, None)._replace(**changes)


def reports(visits, every_s=20, dwell_s=0):
    """One with each visit of a trip, and the rest between them, at an even pace after the dwell."""
    found = []
    for visit, following in pairwise(visits):
        left_at = visit.arrival + dwell_s
        for time in range(int(visit.arrival), int(following.arrival), every_s):
            share = max(time - left_at, 0) / (following.arrival - left_at)
            standing = {"phase": "at_stop", "left_at": None} if time < left_at else {"left_at": left_at}
            found.append(report(visit, following.stop_id, float(time), share, **standing))
    return found


def follow(events, progress=(), *, network=None, settings=None, **options):
    """Runs the stages after matching. The visits and reports of one moment come of one event, as there."""
    script = {}
    for message in [*(event for event in events if isinstance(event, StopVisit)), *progress]:
        script.setdefault(message.time, []).append(message)

    class Scripted(Stage):
        name, shards = "scripted", 1

        @classmethod
        def routes(cls, context):
            return {Position: first_shard}

        def on_message(self, position, out):
            for message in script[position.time]:
                out.send(message)

    wiring = Wiring(Context(settings or MEDIAN, network or Network()))
    partitioner = wiring.stage(LinePartitioner, EVENTS, wiring.stage(Scripted, EVENTS))
    wiring.stage(RunningTrips, wiring.stage(ArrivalsStage, partitioner), partitioner)
    others = [event for event in events if not isinstance(event, StopVisit)]
    return run_wiring(wiring, in_order([*others, *(Position(time, "bus") for time in script)]), **options)


def of_trip(records, trip_id="x"):
    return [record for record in records["arrivals"] if record["trip_id_performed"] == trip_id]


def standing(records, moment, trip_id="x"):
    """The record that a rider would be shown then."""
    record = [record for record in of_trip(records, trip_id) if record["issued_at"] <= moment][-1]
    return record if record["expires_at"] > moment else None


def due(records, moment, stop_id, field="arrival_times", trip_id="x"):
    record = standing(records, moment, trip_id)
    return record[field][record["stop_ids"].index(stop_id)]
