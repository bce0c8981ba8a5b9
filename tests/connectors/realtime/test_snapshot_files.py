import gzip
import math

import orjson
import pytest
from google.transit import gtfs_realtime_pb2 as gtfs_rt
from hypothesis import given, settings
from hypothesis import strategies as st

from connectors.messages import MessageDecoder, encode_event
from connectors.reading import Reading
from connectors.realtime import messages, runs
from connectors.realtime.snapshots import join_snapshots, open_snapshots
from state.errors import RidecastError
from state.events import KINDS, Position, Rejection, StopVisit
from state.matching.naming import TripName
from state.network import Network
from tests.connectors.gtfs.town import CALENDAR, EIGHT, TRIPS, write_zip
from tests.connectors.realtime.feeds import Tracked, bus, call, drive, every_30_s, message, update
from tests.state.matching.matched import matched


def opened(path, network):
    return open_snapshots(path, Reading(str.encode, network=network))


def events(source):
    return [row[0] for row in source.rows()]


def save(folder, files):
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)
    return folder


def test_a_folder_and_a_zip_are_read_in_time_order_whatever_the_names(tmp_path, town):
    polls = drive(0, 300, 600, 900, 1200)
    folder = save(
        tmp_path / "polls", {f"{9 - n}/feed": data for n, data in enumerate(polls)} | {".DS_Store": b"x"}
    )
    archive = write_zip(tmp_path / "polls.zip", {f"{n * 3 % 5}.pb": data for n, data in enumerate(polls)})
    packed = save(tmp_path / "packed", {f"{n}.pb.gz": gzip.compress(data) for n, data in enumerate(polls)})
    sources = [opened(path, town) for path in (folder, archive, packed)]
    for source in sources * 2:
        assert events(source) == Tracked(town, polls).events
        assert (source.rows_read, source.progress, source.kinds) == (5, 1, {"positions"})
    assert sources[0].fingerprint == sources[1].fingerprint != opened(folder / "9", town).fingerprint


def test_loose_files_and_overlapping_archives_are_one_feed(tmp_path, town):
    positions, updates = drive(300, 600, 900, 1200), every_30_s(*[update(call("C", kind="SKIPPED"))] * 2)
    save(tmp_path, {f"{n}.pb": data for n, data in enumerate(positions)})
    paths = [
        *tmp_path.glob("*.pb"),
        write_zip(tmp_path / "updates.zip", dict(zip("ab", updates, strict=True))),
        write_zip(tmp_path / "tomorrow.zip", dict(zip("ab", drive(300, 600, start=86_400), strict=True))),
    ]
    today, tomorrow = join_snapshots([opened(path, town) for path in paths])
    assert [event.stop_id for event in matched(events(today), town) if isinstance(event, StopVisit)] == ["B"]
    assert tomorrow.fingerprint == opened(paths[-1], town).fingerprint


def test_other_input_is_left_to_other_readers(tmp_path, town, town_gtfs):
    save(tmp_path, {"taps.csv": b"event_timestamp,stop_id\n", "rides.csv": b"\n", "one.pb": message(0)})
    assert [opened(path, town) for path in (tmp_path, tmp_path / "taps.csv", town_gtfs)] == [None] * 3


def test_an_empty_feed_is_read(tmp_path, town):
    assert events(opened(save(tmp_path, {"night.pb": message(0)}) / "night.pb", town)) == []


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "empty"),
        (b"<html>Busy</html>", "it is text"),
        (message(0, bus(300))[:-5], "cut short"),
        (gzip.compress(message(0))[:-9], "cut short"),
        (message(None, bus(300)), "timestamp"),
        (gzip.compress(bytes(2**20 + 1)), "limited to 1 MiB"),
        (message(0, *[bus(300)] * 11), "limited to 10 entities"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_rejected_among_good_ones_and_refused_alone(tmp_path, town, monkeypatch, data, cause):
    monkeypatch.setattr(messages, "MAX_SNAPSHOT_BYTES", 2**20)
    monkeypatch.setattr(messages, "MAX_ENTITIES", 10)
    save(tmp_path, dict(zip(["a.pb", "b.pb", "bad.pb"], [*drive(300, 600), data], strict=True)))
    (rejection, source, _), *positions = opened(tmp_path, town).rows()
    assert (cause in rejection.reason, source, len(positions)) == (True, str(tmp_path / "bad.pb"), 2)
    with pytest.raises(RidecastError, match=rf"bad\.pb: .*{cause}"):
        events(opened(tmp_path / "bad.pb", town))


def test_bare_positions_with_no_timetable_fail_and_name_the_option(tmp_path):
    save(tmp_path, {f"{n}.pb": data for n, data in enumerate(drive(0, 300, 600))})
    with pytest.raises(RidecastError, match=r"3 of its 3 entities .* --network"):
        events(opened(tmp_path, Network()))


def test_buses_out_of_service_do_not_fail_the_run(tmp_path, town):
    idle = [bus(0, trip=None, vehicle=f"depot{n}") for n in range(2)]
    idle += [bus(0, trip="next", vehicle=f"off{n}", at=-9000) for n in range(3)]
    save(tmp_path, {"a.pb": message(0, bus(300), *idle), "b.pb": message(30, bus(600), *idle)})
    assert [type(event) for event in events(opened(tmp_path, town))] == [Rejection] * 5 + [Position] * 2


def test_runs_are_capped_and_expire(monkeypatch):
    monkeypatch.setattr(runs, "MAX_RUNS", 50)
    known = runs.Runs(Network(), CALENDAR)
    for number in range(500):
        known.find(TripName(f"t{number}", "", "", "", ""), "", EIGHT, EIGHT)
        known.find(TripName(f"t{number % 3}", "", f"{number}:00:00", "", ""), "", EIGHT, EIGHT)
    assert 25 < len(known) <= 50
    known.expire(EIGHT + 3 * 3600)
    assert len(known) == 0


def assert_sound(found, network):
    times = [event.time for event in found if not isinstance(event, Rejection)]
    assert times == sorted(times)
    last, decoder = {}, MessageDecoder(Reading(str.encode))
    for event in found:
        if isinstance(event, Rejection):
            assert orjson.dumps(event.row) and event.reason
            continue
        assert decoder.decode(encode_event(event), KINDS[type(event)]) == [event]
    for event in matched(found, network):
        if isinstance(event, StopVisit):
            run = (event.service_date, event.trip_id, event.start_time)
            sequence, arrival = last.get(run, (-1, 0))
            assert event.sequence > sequence and arrival <= event.arrival <= event.time
            last[run] = (event.sequence, event.arrival)


@settings(max_examples=150)
@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 200), st.binary(max_size=4)), max_size=4))
def test_any_bytes_give_events_or_rejections(tmp_path_factory, town, edits):
    polls = every_30_s(
        *([bus(east, stop="C"), update(call("D", east), trip="next")] for east in (300, 600, 900, 1200))
    )
    for number, at, noise in edits:
        at %= len(polls[number])
        polls[number] = polls[number][:at] + noise + polls[number][at + len(noise) :]
    folder = save(tmp_path_factory.mktemp("polls"), {f"{n}.pb": data for n, data in enumerate(polls)})
    try:
        assert_sound(events(opened(folder, town)), town)
    except RidecastError as refusal:
        assert str(folder) in str(refusal)


def maybe(*values):
    return st.sampled_from([None, *values])


NAMES = {
    "trip": maybe(*TRIPS, "extra"),
    "at": maybe(0, 40, 100, -(10**9), 10**12),
    "start_date": maybe("20250602", "99991231", "20991231", "soon"),
    "start_time": maybe("08:00:00", "999:00:00", "-1"),
    "route_id": maybe("r"),
    "direction_id": maybe(0, 7),
}
STOPS, SEQUENCES = maybe(*"ABCZ"), maybe(0, 10, 20, 30, 2**32 - 1)
CALLS = st.builds(
    call,
    STOPS,
    maybe(10, 50, 200, -(10**10)),
    sequence=SEQUENCES,
    kind=maybe("SKIPPED", "NO_DATA"),
    delay=maybe(0, 2**31 - 1, -(2**31)),
    uncertainty=maybe(0, -1),
)
BUSES = st.builds(
    bus,
    maybe(0, 300, 600, 1000, math.nan, math.inf, 10**7),
    vehicle=maybe("v1", "v2"),
    stop=STOPS,
    sequence=SEQUENCES,
    stopped=st.booleans(),
    **NAMES,
)
UPDATES = st.builds(lambda calls, **names: update(*calls, **names), st.lists(CALLS, max_size=3), **NAMES)


@settings(max_examples=150)
@given(st.lists(st.lists(BUSES | UPDATES, max_size=3), max_size=6), st.data())
def test_any_entities_give_sound_events(town, polls, data):
    network = data.draw(st.sampled_from([town, Network()]))
    # Most entities are put on one trip, as faults show in what follows what.
    main = gtfs_rt.TripDescriptor(trip_id=data.draw(st.sampled_from(sorted(TRIPS))))
    for entity in (entity for poll in polls for entity in poll[:2]):
        (entity.vehicle if entity.HasField("vehicle") else entity.trip_update).trip.CopyFrom(main)
    assert_sound(Tracked(network, every_30_s(*polls)).events, network)
