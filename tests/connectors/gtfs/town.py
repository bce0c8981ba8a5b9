"""A small made-up GTFS feed. Stops A to F lie 500 m apart on a street that runs east."""

import math
import zipfile

from state.calendar import Calendar
from state.network import EARTH_RADIUS_M

ZONE = "America/New_York"
CALENDAR = Calendar(ZONE)
DAY = "2025-06-02"  # a Monday
EIGHT = CALENDAR.service_origin(DAY) + 8 * 3600


def point(east_m, north_m=0):
    degrees = math.degrees(1 / EARTH_RADIUS_M)
    return 40 + north_m * degrees, -74 + east_m * degrees / math.cos(math.radians(40))


STOPS = {name: (500 * number, 0) for number, name in enumerate("ABCDEF")} | {
    "N": (1000, 400),
    "S": (600, -400),
}
SHAPES = {
    "east": [(0, 0), (2500, 0)],
    "back": [(0, 0), (1000, 0), (1000, 8), (0, 8)],
    # It crosses its own path 100 m east of B, and serves S only after that.
    "knot": [(0, 0), (1000, 0), (1000, 400), (600, 400), (600, -400)],
    "ring": [(0, 0), (1000, 0), (1000, 400), (0, 400), (0, 0)],
}
# Trip: direction, shape, stops, minute of the start. Stops are two minutes apart and numbered 10, 20, ...
TRIPS = {
    "day": (0, "east", "ABCDEF", 480),
    "next": (0, "east", "ABCDEF", 495),
    "home": (1, "", "FEDCBA", 492),
    "owl": (0, "east", "ABCDEF", 28 * 60 + 10),
    "layover": (0, "east", "ABBC", 480),
    "return": (0, "back", "ABCBA", 480),
    "knot": (0, "knot", "ACNS", 480),
    "shuttle": (0, "ring", "ACNA", 360),
    "clockface": (0, "east", "ABC", 360),
}


def lines(header, rows):
    return "".join(",".join(map(str, row)) + "\n" for row in [header.split(), *rows])


def tables():
    calls = [
        (trip, *[f"{(start + 2 * n) // 60}:{(start + 2 * n) % 60:02}:00"] * 2, stop, 10 * (n + 1))
        for trip, (_, _, stops, start) in TRIPS.items()
        for n, stop in enumerate(stops)
    ]
    return {
        "agency.txt": lines(
            "agency_id agency_name agency_url agency_timezone", [("1", "Town", "https://example.org", ZONE)]
        ),
        "stops.txt": lines(
            "stop_id stop_name stop_lat stop_lon", [(s, s, *point(*xy)) for s, xy in STOPS.items()]
        ),
        "routes.txt": lines("route_id agency_id route_short_name route_type", [("r", "1", "One", 3)]),
        "trips.txt": lines(
            "route_id service_id trip_id direction_id shape_id",
            [("r", "all", trip, *about[:2]) for trip, about in TRIPS.items()],
        ),
        "stop_times.txt": lines("trip_id arrival_time departure_time stop_id stop_sequence", calls),
        "calendar.txt": lines(
            "service_id monday tuesday wednesday thursday friday saturday sunday start_date end_date",
            [("all", *[1] * 7, 20250101, 20251231)],
        ),
        "frequencies.txt": lines(
            "trip_id start_time end_time headway_secs exact_times",
            [("shuttle", "6:00:00", "9:00:00", 600, 0), ("clockface", "6:00:00", "7:00:00", 1800, 1)],
        ),
        "shapes.txt": lines(
            "shape_id shape_pt_lat shape_pt_lon shape_pt_sequence",
            [(shape, *point(*xy), n) for shape, path in SHAPES.items() for n, xy in enumerate(path)],
        ),
    }


def write_zip(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return path


def write_gtfs(folder, **changes):
    """The town as a zip. A keyword replaces the file of that name, or with None removes it."""
    files = tables() | {f"{name}.txt": text for name, text in changes.items()}
    return write_zip(folder / "gtfs.zip", {name: text for name, text in files.items() if text is not None})
