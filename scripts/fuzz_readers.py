"""Coverage-guided fuzzing of the table and GTFS readers. It needs `pip install atheris`.

    python scripts/fuzz_readers.py tables|check|gtfs FOLDER [-max_total_time=60]

Whatever the bytes, a reader must account for every row or refuse the file in words, and show no card id.
FOLDER keeps the corpus from one run to the next. One input for each distinct fault goes into its `findings`,
and the same command with that file at its end shows the traceback.
"""

import io
import json
import logging
import math
import re
import sys
import tempfile
import traceback
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["connectors", "ridecast.checking", "state.timetable"]):
    import ridecast.commands.check  # noqa: F401 (so that it is instrumented)
    from connectors.input_settings import InputSettings
    from connectors.inputs import open_inputs
    from connectors.network import load_network
    from connectors.reading import Reading, keyed_hasher
    from ridecast.checking.network import summary
    from ridecast.cli import FAULT_STATUS, main
    from state.errors import RidecastError
    from state.events import Rejection
    from state.network import Network

ZONE, CARD = "Europe/Zurich", "4929117700531"
TABLES = [
    f"event_timestamp,fare_action,stop_id,token_id,transaction_id\n2024-03-14 08:00,in,A,{CARD},{CARD}-1\n",
    f'board_time;board_stop_id;alight_time;alight_stop_id;token_id\n27.10.2024 02:30;"A;1";02:10;B;{CARD}\n',
    "service_date,trip_id_performed,stop_id,actual_arrival_time,departure_load\n"
    "20240314,t,A,1900-01-01 23:59:00,1.5\n20240314,t,A,1900-01-02 00:01:00,2\n",
    "event_timestamp\tvehicle_id\tlatitude\tlongitude\tspeed\n1710400000\t7\t47,37\t8,54\t3\n",
    "event_timestamp,zone_id,pickups\n" + "".join(f"3/1{day}/2024,A,1.234\n" for day in range(4)),
    "pickup_datetime,pickup_latitude,pickup_longitude\n45365.753819,40.7,-73.9\n",
    json.dumps({"event_timestamp": "2024-03-14T08:00:00+01:00", "stop_id": 12, "token_id": CARD}),
    json.dumps([{"event_timestamp": 1710400000123, "zone_id": "A", "pickups": 2.5}]),
]
UNMAPPED = [
    "Date,K0,K1,K2\n2025/03/03,1,2,3\n2025/03/04,4,5,6\n",
    "Date,Station,05-06,06-07,07-08\n2025/03/03,A,1,2,3\n",
    "year,month,day,hour,zone,count\n25,3,3,7,A,4\n25,3,3,8,A,5\n",
    "date,trip,stop,time,ons,offs,load\n" + "".join(f"3.3.25,t,{n},8{n:02}00,1,0,{n}\n" for n in range(12)),
    "bus,ts,p,q\n" + "".join(f"7,17104000{n:02},47.37{n:02},8.54{n:02}\n" for n in range(12)),
    f"card,time,status,station\n{CARD},2024-03-14 08:00,in,A\n{CARD},2024-03-14 08:09,out,B\n",
]
FEED = {
    "agency.txt": "agency_timezone\nEurope/Zurich\n",
    "stops.txt": "stop_id,stop_name,stop_lat,stop_lon,parent_station\nA,a,47.1,8,C\nB,b,47.2,8\nC,c,47,8\n",
    "routes.txt": "route_id,route_short_name,route_type\nR,1,3\n",
    "trips.txt": "trip_id,route_id,service_id,shape_id,block_id\nt,R,s,h,b\n",
    "stop_times.txt": "trip_id,stop_id,stop_sequence,arrival_time,departure_time,timepoint\n"
    "t,A,1,23:50:00,23:51:00,1\nt,B,2,,,0\nt,C,3,24:10:00,24:10:00\n",
    "calendar.txt": "service_id,start_date,end_date,"
    "monday,tuesday,wednesday,thursday,friday,saturday,sunday\n"
    "s,20250101,20250109,1,1,1,1,1,0,0\n",
    "calendar_dates.txt": "service_id,date,exception_type\ns,20250102,2\n",
    "frequencies.txt": "trip_id,start_time,end_time,headway_secs,exact_times\nt,6:00:00,7:00:00,600,1\n",
    "transfers.txt": "from_stop_id,to_stop_id,transfer_type,min_transfer_time\nA,B,2,60\n",
    "shapes.txt": "shape_id,shape_pt_lat,shape_pt_lon,shape_pt_sequence\nh,47.1,8.1,1\nh,47,8,2\n",
}
# Cells that byte-level changes seldom reach.
ODD_CELLS = [
    *(
        "",
        "nan",
        "1e308",
        "-1",
        "0",
        "9" * 30,
        "²",
        "٣",
        "99:59:59",
        "99999999999:00:00",
        "00000000",
        "99991231",
    ),
    *(
        "0001-01-01",
        "9999-12-31T23:59:59-23:59",
        "1899-12-30 08:00",
        "2099-12-31 71:00",
        "1,000",
        '"',
        "\0",
        CARD,
    ),
]


def read_table(folder: Path, data: bytes) -> None:
    (path := folder / "table.csv").write_bytes(data)
    reading = Reading(keyed_hasher(b"key"), ZONE, InputSettings(max_rejected_share=1), Network())
    with suppress(RidecastError):
        for source in open_inputs([path], reading):
            rows = list(source.rows())
            times = [row[0].time for row in rows if not isinstance(row[0], Rejection)]
            merged = sum(n for text, n in getattr(source, "remarks", {}).items() if "merged" in text)
            assert len({position for *_, position in rows}) + merged == source.rows_read, "a row is lost"
            assert all(map(math.isfinite, times)) and times == sorted(times), "times are out of order"
            # Only where the card's column still has its name, and every row its card.
            if b"token_id" in data and data.count(CARD.encode()) == 1:
                rejections = [row[0] for row in rows if isinstance(row[0], Rejection)]
                assert not any(CARD in r.reason for r in rejections), "a card id shows"


def check_table(folder: Path, data: bytes) -> None:
    (path := folder / "table.csv").write_bytes(data)
    (config := folder / "city.yaml").unlink(missing_ok=True)
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        status = main(["check", str(path), "--timezone", ZONE, "--write-config", str(config)])
    assert status != FAULT_STATUS or not config.exists(), "the saved configuration cannot be loaded"


def read_feed(folder: Path, data: bytes) -> None:
    """The first byte says which of the feed's files the rest replaces."""
    changed = list(FEED)[data[0] % len(FEED)] if data else ""
    for name, text in FEED.items():
        path, content = folder / name, data[1:] if name == changed else text.encode()
        if not path.exists() or path.read_bytes() != content:
            path.write_bytes(content)
    with suppress(RidecastError):
        network = load_network(folder)
        summary(network)
        for trip in network.timetable.trips.values():
            assert list(trip.offsets_s) == sorted(trip.offsets_s) and trip.offsets_s[0] == 0, "time runs back"


TARGETS: dict[str, tuple[Callable[[Path, bytes], None], list[str]]] = {
    "tables": (read_table, TABLES),
    "check": (check_table, UNMAPPED),
    "gtfs": (read_feed, [chr(number) + text for number, text in enumerate(FEED.values())]),
}


def mutated(data: bytes, max_size: int, seed: int) -> bytes:
    """Every other change is to one whole cell, since most changes of a byte only spoil the header."""
    cells = list(re.finditer(rb"(?<=[,;\t\n])[^,;\t\n]*", data))[data.partition(b"\n")[0].count(b",") :]
    if seed % 2 or not cells:
        return bytes(atheris.Mutate(data, max_size))
    cell, odd = cells[seed // 2 % len(cells)], ODD_CELLS[seed // 2048 % len(ODD_CELLS)]
    return (data[: cell.start()] + odd.encode() + data[cell.end() :])[:max_size]


def fuzz(target: str, folder: Path, options: list[str]) -> None:
    read, seeds = TARGETS[target]
    corpus, findings = folder / target, folder / "findings"
    for made in (corpus, findings):
        made.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(seeds):
        (corpus / f"seed-{number}").write_bytes(seed.encode())
    is_replay = bool(options) and Path(options[-1]).is_file()
    logging.disable(logging.CRITICAL)
    with tempfile.TemporaryDirectory() as scratch:

        def try_one(data: bytes) -> None:
            try:
                read(Path(scratch), data)
            except Exception as error:
                if is_replay:
                    raise
                place = traceback.extract_tb(error.__traceback__)[-1]
                kept = (
                    findings / f"{target}-{type(error).__name__}-{Path(place.filename).stem}-{place.lineno}"
                )
                if not kept.exists():
                    kept.write_bytes(data)
                    print(f"Found {kept}: {error}", file=sys.stderr)

        limits = ["-max_len=600", "-timeout=20", f"-artifact_prefix={findings}/"]
        arguments = [sys.argv[0], *limits, *options, *[str(corpus)] * (not is_replay)]
        atheris.Setup(arguments, try_one, custom_mutator=mutated)
        atheris.Fuzz()


if __name__ == "__main__":
    if len(sys.argv) < 3 or sys.argv[1] not in TARGETS:
        sys.exit(__doc__)
    fuzz(sys.argv[1], Path(sys.argv[2]), sys.argv[3:])
