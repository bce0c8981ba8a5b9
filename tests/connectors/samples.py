"""Small tables for the readers' tests."""

import re
from datetime import datetime
from pathlib import Path

from connectors.input_settings import InputSettings
from connectors.inputs import open_inputs
from connectors.reading import Reading
from state.events import Rejection, Tap
from state.network import Network

ZURICH = "Europe/Zurich"
CARD = "4929117700531"
TAPS_HEADER = "event_timestamp,fare_action,stop_id,token_id,vehicle_id"
VISITS_HEADER = "service_date,trip_id_performed,trip_stop_sequence,stop_id,actual_arrival_time"
TAPS_CSV = f"""{TAPS_HEADER}
2024-03-14 08:00:00,Enter,Zürich,{CARD},7
2024-03-14 08:10:30,Exit,0012,{CARD},7
2024-03-15 17:00:00,Enter,0012,,8
"""


def at(text):
    return datetime.fromisoformat(text).timestamp()


TAPS = [
    Tap(at("2024-03-14T07:00:00Z"), False, "Zürich", CARD.encode(), vehicle_id="7"),
    Tap(at("2024-03-14T07:10:30Z"), True, "0012", CARD.encode(), vehicle_id="7"),
    Tap(at("2024-03-15T16:00:00Z"), False, "0012", vehicle_id="8"),
]


def reading(timezone=ZURICH, network=None, **settings):
    return Reading(str.encode, timezone, InputSettings(**settings), network or Network())


def write(folder, content, name="table.csv"):
    """`content` is bytes, text or lines."""
    text = content if isinstance(content, bytes | str) else "\n".join(content) + "\n"
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


def read_path(path, **options):
    """The events, and the rejections by position."""
    rows = [row for source in open_inputs([path], reading(**options)) for row in source.rows()]
    rejections = {position: item for item, _, position in rows if isinstance(item, Rejection)}
    return [item for item, _, _ in rows if not isinstance(item, Rejection)], rejections


def read(folder, content, **options):
    return read_path(write(folder, content), **options)


def read_all(folder, content, **options):
    """However much is rejected."""
    return read(folder, content, max_rejected_share=1, **options)


def manual_blocks(page, language):
    text = (Path(__file__).parents[2] / "docs" / page).read_text()
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
