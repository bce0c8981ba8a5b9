"""Several processes that share Kafka's partitions."""

import json
from collections import defaultdict

from connectors.kafka.records import kafka_lines
from ridecast.outputs import read_records
from tests.processes import kill_repeatedly, records_by_id, ridecast, time_span


def test_records_and_their_order_outlast_kills_and_changes_of_count(
    city, city_run, broker, broker_config, tmp_path, cli
):
    on_kafka = ["--config", broker_config, "--network", city / "gtfs"]
    cli("replay", city, *on_kafka)
    run = "run: {snapshot_s: 1, batch_size: 300, reserve_first_from: 3}"
    broker_config.write_text(broker_config.read_text() + run)
    arguments = [*on_kafka, "--until-end", "--state", tmp_path / "state"]
    kill_repeatedly(arguments, time_span(city_run), kills=1, seed=2, processes=(3,))
    summary = ridecast("run", *arguments, "--processes", 2, "--batch-size", 2000)
    assert "0 late, 0 duplicate, 0 rejected" in summary and " arrivals, " in summary
    assert records_by_id(broker) == records_by_id(city_run)

    def by_route(records):
        ids = defaultdict(dict)
        for record in records:
            ids[record["route_id"]].setdefault(record["id"])
        return {route: list(found) for route, found in ids.items()}

    lines = kafka_lines(broker, ["arrivals"], follow=False, recent=None)
    assert by_route(json.loads(line) for _, _, line in lines) == by_route(read_records(city_run, "arrivals"))
