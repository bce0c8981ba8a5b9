"""What a run says at its end of the rows and cells that it could not use, and of having no predictions."""

from collections.abc import Iterator

from connectors.progress import Progress
from ridecast.config import Config
from state.context import FLOW_NAMES

_CAUSES_SHOWN, _REMARKS_SHOWN = 3, 8
# The topic that shows a flow at work, and what the flow needs.
_FLOW_OUTPUT = {
    "riders": ("alightings", "bus tap-ons, and stops known to lie ahead of them"),
    "arrivals": (
        "arrivals",
        "a line that is run more than once, or its timetable, with vehicles or trips named",
    ),
    "crowding": ("crowding", "door counts, or bus tap-ons and tap-offs with a vehicle or trip"),
    "demand": ("demand", "pick-ups, over at least one whole period"),
    "events": ("alerts", "bus taps or pick-ups, and an unusual crowd among them"),
    "metro": ("metro", "taps whose mode is metro"),
}
_PREDICTIONS = ("alightings", "arrivals", "crowding", "demand", "stop_demand", "metro")
_FLOWS_OF_KIND = {
    "taps": ("riders", "arrivals", "metro"),
    "stop_visits": ("arrivals",),
    "positions": ("arrivals",),
    "trip_updates": ("arrivals",),
    "pickups": ("demand",),
}


def unused_input(progress: Progress) -> Iterator[str]:
    for count, _, reason in progress.rejections.causes(_CAUSES_SHOWN):
        yield f"  {count:,} rejected like this: {reason}"
    remarks = sorted(progress.totals.remarks, key=lambda pair: -pair[1])
    for text, count in remarks[:_REMARKS_SHOWN]:
        yield f"  {count:,} times: {text}"
    if len(remarks) > _REMARKS_SHOWN:
        yield f"  and {len(remarks) - _REMARKS_SHOWN} more such causes; `ridecast report` has them all"


def missing_predictions(progress: Progress, config: Config) -> Iterator[str]:
    totals = progress.totals
    if not progress.rows_read or progress.stop.is_set():
        return
    if config.unwritten_topics:
        for topic in config.topics:
            if not progress.records[topic] and topic != "rejected":
                yield f"nothing was written to {topic}"
    elif not any(progress.records[topic] for topic in (*_PREDICTIONS, "alerts")):
        yield f"nothing was predicted: {_why(progress, config)}"
    elif config.flows != FLOW_NAMES and totals.events:
        for flow in config.flows:
            topic, needs = _FLOW_OUTPUT[flow]
            if not progress.records[topic]:
                yield f"the {flow} flow wrote nothing to {topic}; it needs {needs}"
    elif "exits" in progress.traits and "entries" not in progress.traits:
        yield f"no rider was predicted: {_NO_TAP_ONS}"


_NO_TAP_ONS = "the taps that could be read are all tap-offs"


def _why(progress: Progress, config: Config) -> str:
    totals = progress.totals
    if not totals.events:
        return "every row was rejected" if totals.rejected else "the rows gave no events"
    if totals.late + totals.duplicate >= totals.events:
        return "every event was a duplicate, or older than what has been learned already"
    if "exits" in progress.traits and "entries" not in progress.traits:
        return _NO_TAP_ONS
    if "stopless positions" in progress.traits and not config.network:
        return "positions that name no stop need a GTFS feed, as --network"
    if "stopless taps" in progress.traits and progress.kinds == {"taps"}:
        return "taps that name no stop need their buses' visits or positions, or coordinates and --network"
    fed = {flow for kind in progress.kinds for flow in _FLOWS_OF_KIND.get(kind, ())}
    flows = [flow for flow in config.flows if config.flows != FLOW_NAMES or flow in (fed or FLOW_NAMES)]
    return "; ".join(f"the {flow} flow wrote nothing, and needs {_FLOW_OUTPUT[flow][1]}" for flow in flows)
