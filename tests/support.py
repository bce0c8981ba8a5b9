"""Real dataflows over events in memory, and the checks that every flow and learner must pass."""

import copy
import tempfile
from datetime import timedelta
from pathlib import Path

import numpy as np
import orjson
from bytewax.recovery import RecoveryConfig, init_db_dir
from bytewax.testing import cluster_main, run_main

from connectors.progress import Progress
from connectors.reading import keyed_hasher
from connectors.sink import RecordSink
from connectors.source import FeedSource
from flows.dataflow import build_dataflow, wire_flows
from state.context import Context
from state.events import Tap
from state.network import Network
from state.records import TOPICS
from state.settings import Settings
from state.stored.snapshots import freeze, thaw


class ListFeed:
    name, is_live = "list", False

    def __init__(self, events, positions, progress, stop_at):
        self.events, self.taken = events, positions.get(self.name, 0)
        self.progress, self.stop_at = progress, stop_at

    def read(self, limit):
        start, self.taken = self.taken, min(self.taken + limit, self.stop_at or len(self.events))
        if self.taken == self.stop_at:
            self.progress.stop.set()
        return [(self.events[n], "test", n) for n in range(start, self.taken)] or None

    def position(self):
        return self.taken

    def close(self):
        pass


class ListWriter:
    name = "list"

    def __init__(self, records):
        self.records = records

    def write(self, records):
        for _, topic, _, line in records:
            self.records[topic].append(orjson.loads(line))

    def confirm(self):
        return None

    def close(self):
        pass


def with_key(events, key):
    """The events as a reader would give them under this hash key."""
    hash_card = keyed_hasher(key)
    return [
        e._replace(token=hash_card(e.token.hex())) if isinstance(e, Tap) and e.token else e for e in events
    ]


def run_wiring(wiring, events, *, workers=1, batch=4096, stops=()):
    """Records by topic. The run is stopped and resumed from its state at each index in `stops`."""
    records = {topic: [] for topic in TOPICS}
    with tempfile.TemporaryDirectory() as folder:
        if stops:
            init_db_dir(Path(folder), 1)
        for stop_at in (*stops, None):
            progress = Progress()
            source = FeedSource(
                lambda positions, p=progress, n=stop_at: ListFeed(events, positions, p, n),
                progress,
                recoverable=bool(stops),
                batch_rows=batch,
            )
            sink = RecordSink(lambda _: ListWriter(records), progress)
            flow = build_dataflow(wiring, source, sink, recoverable=bool(stops))
            recovery = RecoveryConfig(Path(folder)) if stops else None
            options = {"epoch_interval": timedelta(seconds=10), "recovery_config": recovery}
            if workers == 1:
                run_main(flow, **options)
            else:
                cluster_main(flow, [], 0, worker_count_per_proc=workers, **options)
    return records


def run_flows(events, flows, settings=None, network=None, *, key=b"key", **options):
    """Run the named flows over events in the order given. Tokens may be any bytes: they are hashed."""
    context = Context(settings or Settings(), network or Network(), tuple(flows))
    return run_wiring(wire_flows(context), with_key(events, key), **options)


def assert_same_records(got, expected, why):
    for topic in TOPICS:
        for one, other in zip(got[topic], expected[topic], strict=False):
            assert one == other, f"{why} changed a record on {topic}:\n{one}\n{other}"
        assert len(got[topic]) == len(expected[topic]), f"{why} changed the number of records on {topic}"


def issued_before(records, moment):
    return {topic: [r for r in found if r["issued_at"] < moment] for topic, found in records.items()}


def check_promises(events, flows, settings=None, network=None, *, cuts=(0.6,)):
    """Backtest equals live, for events in time order. It costs about four runs, and returns the records."""
    events = list(events)

    def run(some=events, **options):
        return run_flows(some, flows, settings, network, **options)

    whole = run()
    assert any(whole[topic] for topic in TOPICS if topic != "scores"), "nothing was predicted"
    for topic, records in whole.items():
        assert len({record["id"] for record in records}) == len(records), f"ids repeat on {topic}"
    small = max(7, len(events) // 101)
    assert_same_records(run(workers=3, batch=small, key=b"other"), whole, "workers, batch size or hash key")
    assert_same_records(run(stops=(len(events) // 3, len(events) * 3 // 4)), whole, "resuming")
    for share in cuts:
        moment = events[int(len(events) * share)].time
        earlier = [event for event in events if event.time < moment]
        moment = earlier[-1].time
        assert_same_records(issued_before(run(earlier), moment), issued_before(whole, moment), "a cut")
    return whole


def check_learner(make, examples, predict, learn, context=None):
    """A learner predicts before learning, survives a snapshot, leaves inputs alone and stays bounded.

    `predict(learner, example)` and `learn(learner, example)` adapt its verbs. Give enough examples
    to fill its buffers in one pass.
    """
    context, examples, learner = context or Context(), list(examples), make()
    untouched = copy.deepcopy(examples)
    predict(learner, examples[0])
    sizes = []
    for _ in range(4):
        for example in examples:
            learn(learner, example)
        sizes.append(len(freeze(learner, context)))
    assert sizes[3] <= sizes[1] * 1.1 + 256, f"it keeps growing: {sizes} bytes"
    twin = thaw(freeze(learner, context), context)
    for example in examples[:50]:
        np.testing.assert_equal(predict(twin, example), predict(learner, example))
        learn(twin, example)
        learn(learner, example)
    np.testing.assert_equal(examples, untouched)
