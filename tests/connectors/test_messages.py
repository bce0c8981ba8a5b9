import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from connectors.input_settings import FileSettings
from connectors.messages import MessageDecoder, encode_event
from connectors.tables.limits import MAX_LINE_BYTES
from state.events import KINDS, Pickup, Position, Rejection, StopVisit, Tap, TripUpdate
from tests.connectors.samples import CARD, TAPS, TAPS_CSV, at, read, reading

ids = st.sampled_from(["NA", "12.0", " a ", "007", "1.2E+15", "u\u0308", "\ufffd"]) | st.text(
    min_size=1, max_size=4
)
texts = st.just("") | ids
times = st.floats(0, 4e9)
days = st.dates().map(str)
counts = st.none() | st.integers(0, 900) | st.integers(0, 899).map(lambda whole: whole + 0.25)


@st.composite
def visits(draw):
    arrival = draw(times)
    later = st.floats(0, 600).map(arrival.__add__)
    categories = st.lists(st.tuples(texts, st.integers(0, 99), st.integers(0, 99)), max_size=2).map(tuple)
    return draw(
        st.builds(
            StopVisit,
            *(later, days, ids, st.integers(0, 2**32 - 1), ids, st.just(arrival), st.none() | later),
            *(texts, texts, texts, st.none() | later, counts, counts, counts, texts, texts),
            *(st.sampled_from(["feed", "positions", "taps", "inferred"]), categories, texts),
            st.none() | st.floats(0, 3),
        )
    )


@st.composite
def updates(draw):
    ahead = draw(st.lists(st.tuples(ids, times), max_size=3))
    stop_ids, arrivals = (st.just(tuple(pair[n] for pair in ahead)) for n in (0, 1))
    skipped = st.lists(ids, max_size=2).map(tuple)
    changes = st.just(()) | arrivals, st.sampled_from(["", "deleted"]), texts, stop_ids, stop_ids
    run = days, ids, *[texts] * 4
    return draw(st.builds(TripUpdate, times, *run, stop_ids, arrivals, skipped, st.booleans(), *changes))


taps = st.builds(
    Tap,
    *(times, st.booleans(), ids, texts.map(str.encode), *[texts] * 5, st.just("") | days, texts),
    *(st.integers(1, 9), st.sampled_from(["bus", "metro"]), st.none(), st.none()),
)
taps |= taps.map(lambda tap: tap._replace(stop_id="", latitude=47.5, longitude=-8.25))
positions = st.builds(
    Position,
    *(times, ids, st.floats(1, 90), st.floats(-180, 180), ids, *[texts] * 3),
    *(st.just("") | days, texts, texts),
    *(st.none() | st.integers(0, 99), st.booleans(), *[st.none() | st.floats(0, 40)] * 2, st.none()),
    *(st.none() | st.floats(0, 1), st.sampled_from(["", "added"])),
)
pickups = st.builds(Pickup, times, ids, st.integers(0, 5000), texts, st.sampled_from([0, 14_400, 86_400]))
MAPPED = MessageDecoder(
    reading(
        columns={"stop_id": "route_id"},
        values={"fare_action": {"Enter": "Exit"}},
        defaults={"rider_category": "adult"},
    )
)


@pytest.mark.parametrize("events", [taps, visits(), updates(), positions, pickups])
@settings(max_examples=50)
@given(data=st.data())
def test_an_encoded_event_comes_back_exactly_whatever_the_mappings(events, data):
    event = data.draw(events)
    [decoded] = MAPPED.decode(encode_event(event), KINDS[type(event)])
    assert decoded == event
    assert list(map(type, decoded)) == list(map(type, event))


def test_a_file_of_encoded_events_is_a_table(tmp_path):
    time = at("2024-03-14T08:00Z")
    for event in (
        TAPS[0],
        StopVisit(time + 9, "2024-03-14", "t", 0, "A", time, origin="taps", by_category=(("adult", 1, 0),)),
        TripUpdate(time, "2024-03-14", "t", stop_ids=("A",), arrival_times=(time + 60,), cancelled=True),
    ):
        assert read(tmp_path, encode_event(event)) == ([event], {})


def test_a_message_is_read_as_the_same_row_of_a_file():
    names, *rows = [line.split(",") for line in TAPS_CSV.splitlines()]
    decoder = MessageDecoder(reading())
    decoded = [
        decoder.decode(json.dumps(dict(zip(names, row, strict=True))).encode(), "taps") for row in rows
    ]
    assert decoded == [[tap] for tap in TAPS]


def test_a_ride_on_the_taps_topic_is_mapped_and_gives_two_taps():
    files = (FileSettings(match="taps", columns={"board_time": "on", "alight_time": "off"}),)
    ride = {"on": 1710400000000, "off": 1710400060000, "board_stop_id": 1, "alight_stop_id": 2.0}
    assert MessageDecoder(reading(files=files)).decode(json.dumps(ride).encode(), "taps") == [
        Tap(1710400000, False, "1"),
        Tap(1710400060, True, "2"),
    ]


def test_messages_follow_the_clocks_back():
    decoder = MessageDecoder(reading())
    clocks = ("01:55", "02:25", "02:55", "02:25", "02:55")
    messages = [
        {"event_timestamp": f"2024-10-27 {c}", "fare_action": "Enter", "stop_id": "A"} for c in clocks
    ]
    decoded = [decoder.decode(json.dumps(message).encode(), "taps")[0].time for message in messages]
    assert decoded == [at("2024-10-26T23:55Z") + 1800 * n for n in range(5)]


@pytest.mark.parametrize(
    ("value", "kind", "reason"),
    [
        (None, "taps", "tombstone"),
        (f"card={CARD}".encode(), "taps", "not valid JSON"),
        (f"[{CARD}]".encode(), "taps", "not an object"),
        (b" " * (MAX_LINE_BYTES + 1), "taps", "limit of 1 MiB"),
        (f'{{"{CARD}": {{"card": "{CARD}"}}}}'.encode(), "taps", "is missing"),
        (encode_event(TAPS[0]), "pickups", "zone_id is missing"),
        (encode_event(TAPS[0]._replace(time=float("nan"))), "taps", "event_timestamp is missing"),
        (
            encode_event(TripUpdate(1, "2024-03-14", "t", stop_ids=("A",))),
            "trip_updates",
            "one time for each",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unusable_message_is_one_rejection_with_no_card_id(value, kind, reason):
    [rejection] = MessageDecoder(reading()).decode(value, kind)
    assert isinstance(rejection, Rejection)
    assert reason in rejection.reason and CARD not in repr(rejection)
