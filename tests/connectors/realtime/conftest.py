import pytest

from connectors.network import load_network
from tests.connectors.gtfs.town import write_gtfs


@pytest.fixture(scope="session")
def town_gtfs(tmp_path_factory):
    return write_gtfs(tmp_path_factory.mktemp("town"))


@pytest.fixture(scope="session")
def town(town_gtfs):
    return load_network(town_gtfs)
