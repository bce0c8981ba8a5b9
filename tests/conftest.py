import os
import uuid

import pytest
from hypothesis import HealthCheck, settings

from connectors.kafka.settings import KafkaSettings
from replay.city import write_city
from ridecast.cli import main
from tests.brokers import apache_kafka, tansu
from tests.processes import TEST_CITY, ridecast

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--broker", choices=["tansu", "apache"], default="tansu", help="the broker for Kafka tests"
    )


def pytest_configure(config):
    config.addinivalue_line("markers", "kafka: uses a broker")
    config.addinivalue_line("markers", "apache: needs Apache Kafka, so runs only with --broker apache")
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(variable, "1")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    for item in items:
        if "running_broker" in getattr(item, "fixturenames", ()):
            item.add_marker(pytest.mark.kafka)
        if item.get_closest_marker("apache") and config.getoption("--broker") != "apache":
            item.add_marker(pytest.mark.skip(reason="needs --broker apache"))


@pytest.fixture(scope="session")
def running_broker(request, tmp_path_factory):
    make = apache_kafka if request.config.getoption("--broker") == "apache" else tansu
    with make(tmp_path_factory.mktemp("broker")) as running:
        yield running


@pytest.fixture
def broker(running_broker):
    """Settings for a real broker, with topic names that no other test uses."""
    name = f"t{uuid.uuid4().hex[:8]}"
    return KafkaSettings(brokers=running_broker.address, prefix=f"{name}.", group=name)


@pytest.fixture
def broker_config(broker, tmp_path):
    """Those settings as a file for --config."""
    path = tmp_path / "kafka.yaml"
    path.write_text(
        f"kafka:\n  brokers: {broker.brokers}\n  prefix: {broker.prefix}\n  group: {broker.group}\n"
    )
    return path


@pytest.fixture(scope="session")
def city(tmp_path_factory):
    """A simulated city's files."""
    folder = tmp_path_factory.mktemp("city")
    write_city(TEST_CITY, folder)
    return folder


@pytest.fixture(scope="session")
def city_run(city, tmp_path_factory):
    """The output of one unbroken run of every flow on it."""
    out = tmp_path_factory.mktemp("unbroken")
    ridecast("run", city, "--network", city / "gtfs", "--out", out)
    return out


@pytest.fixture
def cli(capsys):
    """Runs a command in this process, and gives its status, standard output and standard error."""

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run
