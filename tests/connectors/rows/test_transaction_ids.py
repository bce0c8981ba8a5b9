import json

import pandas as pd
import pytest

from connectors.messages import MessageDecoder
from connectors.rows import transaction_ids
from tests.connectors.samples import CARD, manual_blocks, read, read_all, read_path, reading, write

HEADER = "event_timestamp,fare_action,stop_id,vehicle_id,token_id,transaction_id"
AT = 1_710_400_000


def ids(folder, rows, header=HEADER, **settings):
    return [event.transaction_id for event in read(folder, [header, *rows], **settings)[0]]


def test_the_new_id_counts_the_cards_of_one_second_and_a_repeat_gets_it_again(tmp_path):
    rows = [f"{AT},Enter,A,7,{card},{card}-x" for card in (CARD, "5500005555559", CARD)]
    assert ids(tmp_path, [*rows, f"{AT + 1},Enter,A,7,{CARD},T1"]) == [
        *(f"{AT}/7/A/{n}" for n in (1, 2, 1)),
        "T1",
    ]


@pytest.mark.parametrize(
    ("card", "transaction"),
    [("4929 1177 0053", "0800492911770053"), ("04a1b2c3", "T-04:A1:B2:C3"), ("0000071234", "x_71234_1")],
)
def test_a_card_is_seen_however_it_is_spelled_and_stays_out_of_rejections(tmp_path, card, transaction):
    rows = [f"{AT},{action},A,7,{card},{transaction}" for action in ("Enter", "Maybe")]
    [tap], rejections = read_all(tmp_path, [HEADER.replace("stop_id,vehicle", "stop_id,route"), *rows])
    assert tap.transaction_id == f"{AT}//A/1" and transaction not in repr(rejections)


def test_short_cards_are_seen_by_being_in_every_id(tmp_path):
    rows = [f"{AT + n},Enter,A,7,{n + 10},K{n + 10}Z" for n in range(6)]
    events, rejections = read_all(tmp_path, [HEADER, *rows, "soon,Enter,A,7,99,K99Z"])
    assert not any("K" in tap.transaction_id for tap in events) and "K99Z" not in repr(rejections)


def test_the_setting_replaces_ids_also_where_no_column_names_the_card(tmp_path):
    header = "event_timestamp,fare_action,stop_id,transaction_id"
    assert ids(tmp_path, [f"{AT},Enter,A,{CARD}"], header, transaction_ids="replace") == [f"{AT}//A/1"]


@pytest.mark.parametrize("card_column", ["token_id", "card_number"])
@pytest.mark.parametrize("place", [{"fare_action": "Enter", "stop_id": "A"}, {"zone_id": "A"}])
def test_a_card_is_seen_in_a_column_that_is_not_read_in_any_format(tmp_path, card_column, place):
    row = {"event_timestamp": AT, **place, card_column: int(CARD), "transaction_id": f"T{CARD}"}
    pd.DataFrame([row]).to_parquet(tmp_path / "table.parquet")
    events = [
        read(tmp_path, [json.dumps(row)])[0][0],
        read_path(tmp_path / "table.parquet")[0][0],
        MessageDecoder(reading()).decode(json.dumps(row).encode(), "pickups" if "zone_id" in row else "taps")[
            0
        ],
    ]
    assert [event.transaction_id for event in events] == [f"{AT}//A/1"] * 3


def test_ids_stay_distinct_in_a_table_too_shuffled_to_remember(tmp_path, monkeypatch):
    monkeypatch.setattr(transaction_ids, "_REMEMBERED_MOMENTS", 4)
    rows = [f"{AT + n},Enter,A,7,{CARD}{card},{CARD}{card}-{n}" for card in range(3) for n in range(10)]
    assert len(set(ids(tmp_path, rows))) == len(rows)


def test_a_card_in_the_id_reaches_no_output_log_or_state(cli, tmp_path):
    rows = [
        f"{AT + 900 * trip + 120 * n},{action},S{n},V{trip},{CARD},{CARD}-{trip}{n},R"
        for trip in range(4)
        for n, action in enumerate(("Enter", "Exit", "Lost"))
    ]
    path, kept = write(tmp_path, [f"{HEADER},route_id", *rows]), tmp_path / "kept"
    said = [
        *cli("check", path, "--timezone", "UTC"),
        *cli("run", path, "--timezone", "UTC", "--out", kept / "out", "--state", kept / "state"),
    ]
    assert "8 times: transaction_id replaced" in said[4] and CARD not in repr(said)
    assert f'"{AT + 2700}/V3/S0/1"' in (kept / "out/alightings.jsonl").read_text()
    assert not [file for file in kept.rglob("*") if file.is_file() and CARD.encode() in file.read_bytes()]


def test_the_manual_joins_the_new_ids_back(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [f"2024-03-14T08:00:0{n // 3}+01:00,Enter,A,7,{CARD}{9 - n},{CARD}{9 - n}-x" for n in range(7)]
    taps, _ = read_path(write(tmp_path, [HEADER, *rows], "taps.csv"))
    names = {}
    exec(manual_blocks("privacy.md", "python")[0], names)
    joined = dict(zip(names["taps"].published_id, names["taps"].token_id, strict=True))
    assert joined == {tap.transaction_id: tap.token.decode() for tap in taps}
