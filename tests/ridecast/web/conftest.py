from types import SimpleNamespace

import pytest

from benchmarks.large_city import LargeCity
from connectors.network import load_network
from ridecast.outputs import read_records
from state.context import Context

# Ten minutes before a midnight of UTC.
START = 1_750_031_400


@pytest.fixture(scope="session")
def town(tmp_path_factory):
    """Twenty minutes of the records of four routes and sixty buses, with their timetable."""
    folder, made = tmp_path_factory.mktemp("town"), LargeCity(START, routes=4)
    made.write_gtfs(folder / "gtfs")
    made.append(folder / "out", START, START + 1200)
    arrivals = list(read_records(folder / "out", "arrivals"))
    return SimpleNamespace(
        start=START,
        out=folder / "out",
        gtfs=folder / "gtfs",
        context=Context(network=load_network(folder / "gtfs")),
        arrivals=arrivals,
        # A bus early in its trip.
        bus=next(record for record in arrivals if record["trip_stop_sequence"] == 5),
    )
