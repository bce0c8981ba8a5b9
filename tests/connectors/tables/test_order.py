import heapq
import random
from pathlib import Path
from types import SimpleNamespace

import pytest

from connectors.inputs import open_inputs
from connectors.tables import sorting, sources
from tests.connectors.samples import CARD, TAPS_HEADER, read, reading, write

START = 1_710_400_000
HOUR, DAY = 3600, 86_400


def taps(pairs):
    """A table from (seconds since the start, vehicle) pairs. The stop is the row's number."""
    return [TAPS_HEADER, *(f"{START + s},Enter,{n},{CARD},{bus}" for n, (s, bus) in enumerate(pairs))]


def steady(count=400, step_s=120):
    return [(n * step_s, f"bus{n % 5}") for n in range(count)]


@pytest.fixture
def spills(monkeypatch, tmp_path):
    """Makes memory small, and keeps the spill files."""
    paths = []

    def kept_file():
        paths.append(tmp_path / f"spill{len(paths)}")
        return paths[-1].open("w+b")

    monkeypatch.setattr(sorting, "ROWS_IN_MEMORY", 200)
    monkeypatch.setattr(sources, "CHUNK_BYTES", 1000)
    monkeypatch.setattr(sorting, "tempfile", SimpleNamespace(TemporaryFile=kept_file))
    return paths


def test_a_table_larger_than_memory_is_sorted_stably_and_spills_no_card_id(tmp_path, spills):
    chance = random.Random(1)
    pairs = [(chance.randrange(100) * 600, f"bus{chance.randrange(5)}") for _ in range(3000)]
    events, rejections = read(tmp_path, taps(pairs))
    assert [int(event.stop_id) for event in events] == sorted(range(3000), key=lambda n: pairs[n][0])
    assert not rejections
    spilled = spills[0].read_bytes()
    assert len(spilled) > 3000 * len(CARD) and CARD.encode() not in spilled


def test_a_table_that_is_nearly_in_order_is_sorted_without_the_disk(tmp_path, spills):
    chance = random.Random(2)
    pairs = [(n + chance.randrange(20), "bus") for n in range(3000)]
    events, _ = read(tmp_path, taps(pairs))
    assert [int(event.stop_id) for event in events] == sorted(range(3000), key=lambda n: pairs[n][0])
    assert not spills


def test_json_lines_are_sorted_though_their_first_pass_only_skims(tmp_path, spills):
    seconds = [*range(100, 200), *range(100)]
    lines = [f'{{"zone_id": 4, "event_timestamp": {START + second}}}' for second in seconds]
    lines[150] = lines[150][1:]
    events, rejections = read(tmp_path, lines)
    assert [event.time - START for event in events] == [s for s in range(200) if s != 50]
    assert list(rejections) == [151]


def test_rows_are_the_same_on_every_call_and_progress_ends_at_one(tmp_path):
    [source] = open_inputs([write(tmp_path, taps(steady()[::-1]))], reading())
    assert source.progress == 0
    assert list(source.rows()) == list(source.rows())
    assert (source.progress, source.rows_read) == (1, 400)


def test_a_merge_of_many_files_keeps_few_open(tmp_path, monkeypatch):
    for day in range(70):
        write(tmp_path, [*taps([(day * DAY, "a"), (day * DAY + 1, "a")]), "broken"], f"{day}.csv")
    inputs, opened, real_open = open_inputs([tmp_path], reading()), [], Path.open
    monkeypatch.setattr(Path, "open", lambda *args: opened.append(real_open(*args)) or opened[-1])
    times = []
    for item, _, _ in heapq.merge(*(source.rows() for source in inputs), key=lambda row: row[0].time):
        times.append(item.time)
        assert sum(not file.closed for file in opened) <= 2
    assert times == [0] * 70 + [START + day * DAY + second for day in range(70) for second in (0, 1)]


@pytest.mark.parametrize(
    ("lead_s", "words"), [(HOUR, "minutes"), (5 * HOUR, "5 hours"), (3653 * DAY, "10 years")]
)
@pytest.mark.parametrize("wrong_from", [0, 200])
def test_a_device_whose_clock_is_ahead_is_rejected_and_the_others_are_kept(
    tmp_path, lead_s, words, wrong_from
):
    pairs = steady(step_s=20)
    wrong = [n for n in range(wrong_from, 400) if pairs[n][1] == "bus4"]
    events, rejections = read(
        tmp_path, taps((s + lead_s * (n in wrong), b) for n, (s, b) in enumerate(pairs))
    )
    assert [position - 2 for position in rejections] == wrong
    assert all(f"{words} ahead" in rejection.reason for rejection in rejections.values())
    assert [int(event.stop_id) for event in events] == [n for n in range(400) if n not in wrong]


def test_one_row_from_the_future_is_rejected_in_a_small_file(tmp_path):
    _, rejections = read(tmp_path, taps([(0, "a"), (9, "b"), (6 * HOUR, "c"), (20, "a"), (30, "b")]))
    assert list(rejections) == [4]


def late_batch(pairs):
    batch = [pair for pair in pairs[100:200] if pair[1] == "bus0"]
    return [pair for pair in pairs[:260] if pair not in batch] + batch + pairs[260:]


INNOCENT_ORDERS = {
    "by vehicle": lambda pairs: sorted(pairs, key=lambda pair: pair[1]),
    "by trip": lambda pairs: sorted(pairs, key=lambda pair: (pair[0] // (2 * HOUR), pair[1])),
    "newest first": lambda pairs: pairs[::-1],
    "two files joined": lambda pairs: pairs[200:] + pairs[:200],
    "a late batch": late_batch,
    "one row misplaced": lambda pairs: [*pairs[:10], pairs[300], *pairs[10:300], *pairs[301:]],
    "a night": lambda pairs: late_batch([(s + 6 * HOUR * (s > 10 * HOUR), bus) for s, bus in pairs]),
    "shuffled": lambda pairs: random.Random(3).sample(pairs, len(pairs)),
}


@pytest.mark.parametrize("order", INNOCENT_ORDERS)
def test_disorder_is_not_taken_for_a_wrong_clock(tmp_path, order):
    pairs = INNOCENT_ORDERS[order](steady())
    events, rejections = read(tmp_path, taps(pairs))
    assert not rejections
    assert [event.time - START for event in events] == sorted(second for second, _ in pairs)


def test_stray_dates_are_rejected_but_an_outage_is_kept(tmp_path):
    seconds = [*range(0, DAY, 60), 12 * DAY, *range(20 * DAY, 21 * DAY, 60), 30 * DAY]
    strays = [-15 * 365 * DAY, -9 * DAY, 80 * DAY]
    lines = ["event_timestamp,zone_id", *(f"{START + second},4" for second in strays + seconds)]
    events, rejections = read(tmp_path, lines)
    assert [event.time - START for event in events] == seconds
    assert list(rejections) == [2, 3, 4] and "stray date" in rejections[2].reason
    assert not read(tmp_path, lines, reject_stray_dates=False)[1]
