"""GTFS-Realtime messages about the made-up town. Times are in seconds from 08:00."""

from google.transit import gtfs_realtime_pb2 as gtfs_rt

from connectors.realtime.messages import decode
from connectors.realtime.tracker import Tracker
from state.events import Position, Rejection, StopVisit, TripUpdate
from state.matching.messages import Progress
from tests.connectors.gtfs.town import EIGHT, ZONE, point
from tests.state.matching.matched import matched


def stamp(seconds):
    return None if seconds is None else int(EIGHT + seconds)


def bus(
    east=None, north=0, *, trip="day", vehicle="v1", at=None, stop=None, sequence=None, stopped=False, **named
):
    report = {
        "trip": {"trip_id": trip, **named},
        "vehicle": {"id": vehicle},
        "timestamp": stamp(at),
        "stop_id": stop,
        "current_stop_sequence": sequence,
        "current_status": "STOPPED_AT" if stopped else None,
    }
    if east is not None:
        report["position"] = dict(zip(("latitude", "longitude"), point(east, north), strict=True))
    return gtfs_rt.FeedEntity(id=f"{vehicle} {trip}", vehicle=report)


def call(stop=None, time=None, *, sequence=None, kind=None, **event):
    arrival = {"time": stamp(time), **event} if time is not None or event else None
    return {"stop_id": stop, "stop_sequence": sequence, "arrival": arrival, "schedule_relationship": kind}


def update(*calls, trip="day", at=None, **named):
    content = {"trip": {"trip_id": trip, **named}, "timestamp": stamp(at), "stop_time_update": calls}
    return gtfs_rt.FeedEntity(id=str(trip), trip_update=content)


def message(seconds, *entities):
    header = {"gtfs_realtime_version": "2.0", "timestamp": stamp(seconds)}
    return gtfs_rt.FeedMessage(header=header, entity=entities).SerializeToString()


def every_30_s(*polls, start=0):
    """Each poll is an entity or a list of them."""
    return [
        message(start + 30 * number, *(poll if isinstance(poll, list) else [poll]))
        for number, poll in enumerate(polls)
    ]


def drive(*metres, start=0, **options):
    return every_30_s(*(bus(east, **options) for east in metres), start=start)


class Tracked:
    def __init__(self, network, messages):
        tracker = Tracker(network, ZONE)
        self.events = [row[0] for data in messages for row in tracker.rows(decode(data), "feed")]
        self.positions = [event for event in self.events if isinstance(event, Position)]
        self.messages = matched(self.events, network, ZONE)
        self.visits = [event for event in self.messages if isinstance(event, StopVisit)]
        self.progress = [event for event in self.messages if isinstance(event, Progress)]
        self.updates = [event for event in self.events if isinstance(event, TripUpdate)]
        self.reasons = [event.reason for event in self.events if isinstance(event, Rejection)]
        self.stops = "".join(visit.stop_id for visit in self.visits)
        self.arrivals = [round(visit.arrival - EIGHT) for visit in self.visits]
