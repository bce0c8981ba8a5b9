import json
from itertools import permutations

import pytest

from tests.connectors.samples import CARD, read_all

ROW = {
    "event_timestamp": "2024-03-14 08:00",
    "fare_action": "Enter",
    "route_id": "R1",
    "token_id": CARD,
    "stop_id": "Main",
}


def test_a_rejected_row_shows_its_known_columns_and_masks_the_card(tmp_path):
    row = ROW | {"fare_action": "Boarded", "route_id": f"r-{CARD}", "bank_card": "5500005555555559"}
    [rejection] = read_all(tmp_path, [json.dumps(row)])[1].values()
    assert rejection.reason.startswith("fare_action 'Boarded' is not Enter or Exit")
    assert rejection.row == ROW | {"fare_action": "Boarded", "route_id": "***", "token_id": "***"}


def test_a_long_number_is_hidden_when_the_row_has_no_card_cell(tmp_path):
    row = {"event_timestamp": "soon", "fare_action": "Enter", "stop_id": CARD}
    assert read_all(tmp_path, [json.dumps(row)])[1][1].row == row | {"stop_id": "***"}


@pytest.mark.parametrize("card_column", ["token_id", "card_no"])
def test_no_card_id_shows_when_cells_slip_or_swap(tmp_path, card_column):
    checked = 0
    for names in list(permutations(ROW))[::5]:
        cells = [ROW[name] for name in names]
        rows = [[*cells[:n], *cells[n + 1 :], ""] for n in range(5)]
        rows += [[*cells[:n], "", *cells[n:-1]] for n in range(5)]
        for name in ("event_timestamp", "fare_action"):
            swapped = ROW | {name: CARD, "token_id": ROW[name]}
            rows.append([swapped[name] for name in names])
        lines = [",".join(names).replace("token_id", card_column), *map(",".join, rows)]
        rejections = read_all(tmp_path, lines)[1]
        checked += len(rejections)
        assert CARD not in repr(rejections)
    assert checked > 200


@pytest.mark.parametrize("card", [CARD, "SECRETCARD", "04:12:33:45", "카드번호"])
def test_a_malformed_line_shows_only_its_punctuation(tmp_path, card):
    sound = json.dumps(ROW)
    for lines in (
        [",".join(ROW), f"{card},Main", f'x,"{card}'],
        [sound, sound, sound, sound.replace(CARD, card)[:-9], f'"{card}"'],
    ):
        rejections = read_all(tmp_path, lines)[1]
        assert len(rejections) == 2
        assert not any(char.isalnum() for rejection in rejections.values() for char in rejection.row)
        assert card not in repr(rejections)
