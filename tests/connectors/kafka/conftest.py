from dataclasses import replace

import pytest

from tests.connectors.kafka.topics import Operator


@pytest.fixture
def broker(broker):
    return replace(broker, partitions=1, idle_s=0.05, spread=False)


@pytest.fixture
def pickups(broker):
    return Operator(broker)
