import json
import signal
import socket
import time
from contextlib import closing
from dataclasses import replace

import pytest
from confluent_kafka import Consumer, Producer, TopicPartition

from connectors.kafka.cluster import Cluster
from connectors.kafka.feed import KafkaFeed
from connectors.kafka.publisher import Publisher
from connectors.kafka.records import kafka_lines
from connectors.progress import Progress
from connectors.reading import Reading
from ridecast.outputs import read_records
from state.errors import RidecastError
from state.settings import OrderingSettings
from tests.brokers import SASL_PASSWORD
from tests.connectors.kafka.topics import START, Operator
from tests.processes import (
    clock,
    fetch,
    finish,
    kill_repeatedly,
    records_by_id,
    ridecast,
    start,
    start_until,
    time_span,
    wait_until,
)


@pytest.fixture
def on_kafka(city, broker_config):
    return ["--config", broker_config, "--network", city / "gtfs"]


def test_replayed_topics_give_the_records_that_files_give(city, city_run, broker, on_kafka, cli):
    assert cli("replay", city, *on_kafka)[0] == 0
    assert "0 late, 0 duplicate, 0 rejected" in ridecast("run", *on_kafka, "--until-end")
    assert records_by_id(broker) == records_by_id(city_run)
    assert cli("report", *on_kafka[:2], "--json")[1] == cli("report", city_run, "--json")[1]

    _, printed, _ = cli("tail", "demand", *on_kafka, "--until-end", "--json", "--zone", "Z01")
    expected = [record for record in read_records(city_run, "demand") if record["zone_id"] == "Z01"]
    assert [json.loads(line) for line in printed.splitlines()] == expected != []

    group = Consumer({"bootstrap.servers": broker.brokers, "group.id": broker.group})
    committed = group.committed([TopicPartition(broker.topic("taps"), n) for n in range(4)], timeout=30)
    group.close()
    assert sum(max(p.offset, 0) for p in committed) == len((city / "taps.jsonl").read_bytes().splitlines())


def test_kill_9_and_a_change_of_process_count_repeat_records_only_under_their_own_ids(
    city, city_run, broker, broker_config, on_kafka, tmp_path, cli
):
    cli("replay", city, *on_kafka)
    broker_config.write_text(
        broker_config.read_text() + "run: {snapshot_s: 1, batch_size: 300, reserve_first_from: 3}"
    )
    arguments = [*on_kafka, "--until-end", "--state", tmp_path / "state"]
    kill_repeatedly(arguments, time_span(city_run), kills=2, seed=2, processes=(1, 3))
    summary = ridecast("run", *arguments, "--batch-size", 4096, "--processes", 2)
    assert "0 late, 0 duplicate, 0 rejected" in summary and " arrivals, " in summary
    whole = records_by_id(city_run)
    assert records_by_id(broker) == whole
    copies = [json.loads(line) for _, _, line in kafka_lines(broker, ["arrivals"], follow=False, recent=None)]
    assert all(copy == whole["arrivals"][copy["id"]] for copy in copies)
    for route in {copy["route_id"] for copy in copies}:
        in_order = [one["id"] for one in read_records(city_run, "arrivals") if one["route_id"] == route]
        assert [*dict.fromkeys(copy["id"] for copy in copies if copy["route_id"] == route)] == in_order


def test_files_then_live_with_bad_messages(broker, broker_config, tmp_path):
    def pickup(minute, zone):
        return json.dumps({"event_timestamp": 1_746_000_000 + 60 * minute, "zone_id": zone})

    history = tmp_path / "history.jsonl"
    history.write_text("\n".join(pickup(minute, zone) for minute in range(600) for zone in "abc"))
    options = ["--config", broker_config, "--flows", "demand", "--state", tmp_path / "state"]
    ridecast("run", history, *options, "--out", tmp_path / "out")
    process = start_until(0, *options)
    wait_until(lambda: fetch(process.port, "/health")[0] == 200, process)
    producer = Producer({"bootstrap.servers": broker.brokers})
    for bad in (None, b"\xff not json", b'{"zone_id": "' + b"x" * 900_000 + b'"}'):
        producer.produce(broker.topic("pickups"), bad, partition=0)
    for minute in range(600, 640):
        for zone in "abc":
            producer.produce(broker.topic("pickups"), pickup(minute, zone), partition=0)
    producer.flush(30)
    # Fifteen of the sixteen partitions stay empty, and must not hold the clock back.
    wait_until(lambda: clock(process.port) >= 1_746_000_000 + 60 * 636, process)
    process.send_signal(signal.SIGTERM)
    finish(process)
    rejected = list(read_records(broker, "rejected"))
    assert [(r["source"], r["position"]) for r in rejected] == [
        (f"{broker.topic('pickups')}[0]", n) for n in range(3)
    ]
    # The very first live forecast knows what the files taught.
    assert all(27 <= record["pickups"] <= 33 for record in read_records(broker, "demand"))
    assert next(read_records(broker, "demand"), None)


def test_a_missing_topic_is_named_when_it_may_not_be_created(broker):
    with pytest.raises(RidecastError, match=f"no topic {broker.prefix}taps; create it"):
        Cluster(replace(broker, create_topics=False)).partitions([broker.topic("taps")], create=True)


def test_a_full_queue_is_waited_for(broker):
    publisher = Publisher(replace(broker, client={"queue.buffering.max.messages": "5"}), ["alerts"])
    for number in range(60):
        publisher.send("alerts", "key", b"%d" % number)
    publisher.flush()
    assert [int(line) for _, _, line in kafka_lines(broker, ["alerts"], follow=False, recent=None)] == [
        *range(60)
    ]


def test_a_failed_delivery_is_an_error(broker, running_broker):
    publisher = Publisher(replace(broker, client={"delivery.timeout.ms": "500"}), ["alerts"])
    with (
        running_broker.frozen(),
        pytest.raises(RidecastError, match=f"cannot write to {broker.prefix}alerts"),
    ):
        publisher.send("alerts", "key", b"lost")
        publisher.flush()


def test_an_outage_shows_while_the_feed_is_not_read_and_a_backlog_does_not_end_it(broker, running_broker):
    publisher = Publisher(broker, ["pickups"])
    for second in range(200):
        pickup = {"event_timestamp": 1_746_000_000 + second, "zone_id": "a"}
        publisher.send("pickups", "a", json.dumps(pickup).encode())
    publisher.flush()
    progress = Progress()
    feed = KafkaFeed(broker, OrderingSettings(), Reading(str.encode), progress, {}, until_end=False)
    with closing(feed):
        wait_until(lambda: feed.read(1) is not None and progress.rows_read > 0)
        with running_broker.frozen():
            wait_until(lambda: not progress.brokers_reachable)
            read_before = progress.rows_read
            feed.read(1000)
            assert progress.rows_read > read_before
            assert not progress.brokers_reachable
        wait_until(lambda: progress.brokers_reachable)


def test_an_unreachable_broker_is_one_line(cli):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        status, _, error = cli("run", "--brokers", address)
    assert (status, error.count("\n")) == (2, 1)
    assert f"cannot reach Kafka at {address}" in error


def test_a_secret_must_come_from_the_environment(broker):
    with pytest.raises(RidecastError, match="is a secret") as refusal:
        Cluster(replace(broker, client={"sasl.password": "hunter2"}))
    assert "hunter2" not in str(refusal.value)


@pytest.mark.apache
def test_sasl(city, broker, running_broker, tmp_path, cli, monkeypatch):
    config = tmp_path / "sasl.yaml"
    client = {"security.protocol": "SASL_PLAINTEXT", "sasl.mechanism": "PLAIN", "sasl.username": "ridecast"}
    kafka = {
        "brokers": f"127.0.0.1:{running_broker.port + 2}",
        "prefix": broker.prefix,
        "group": broker.group,
    }
    config.write_text(json.dumps({"kafka": kafka | {"client": client | {"sasl.password": "${PASSWORD}"}}}))
    monkeypatch.setenv("PASSWORD", "not-the-password")
    status, _, error = cli("run", "--config", config)
    assert (status, error.count("\n"), "not-the-password" in error) == (2, 1, False)
    assert "refused the connection" in error
    monkeypatch.setenv("PASSWORD", SASL_PASSWORD)
    assert cli("replay", city / "pickups.jsonl", "--config", config)[0] == 0
    assert cli("run", "--config", config, "--until-end", "--flows", "demand")[0] == 0
    assert next(read_records(broker, "demand"))["pickups"] >= 0


@pytest.mark.apache
def test_a_broker_stopped_for_30_seconds_changes_no_record(
    city, city_run, broker, running_broker, on_kafka, tmp_path, request
):
    first, last = time_span(city_run)
    arguments = [*on_kafka, "--state", tmp_path / "state"]
    process = start_until(0, *arguments)
    replay = start("replay", city, *on_kafka, "--speed", (last - first) / 20)
    request.addfinalizer(process.kill)
    request.addfinalizer(replay.kill)
    wait_until(lambda: clock(process.port) >= first + 3600, process)
    running_broker.stop()
    try:
        assert clock(process.port) < last - 3600, "the replay was over before the outage"
        time.sleep(30)
        assert fetch(process.port, "/health")[0] == 503
    finally:
        running_broker.start()
    finish(replay)
    wait_until(lambda: clock(process.port) >= last - 3600, process)
    process.terminate()
    assert " 0 late" in finish(process)
    ridecast("run", *arguments, "--until-end")
    assert records_by_id(broker) == records_by_id(city_run)


def test_health_fails_while_most_of_a_topic_is_rejected(broker, broker_config):
    def status():
        return json.loads(fetch(process.port, "/health")[1])["status"]

    taps, pickups = Operator(broker, "taps"), Operator(broker)
    process = start_until(0, "--config", broker_config, "--flows", "demand")
    try:
        # The good messages of another topic do not hide it.
        pickups.send(range(500))
        taps.send([b"\0\0\0\0\x07 as a Schema Registry's serializer frames it"] * 20)
        wait_until(lambda: status() == "most messages rejected", process)
        assert fetch(process.port, "/health")[0] == 503
        tap = {"event_timestamp": START + 500, "fare_action": "Enter"}
        taps.send(json.dumps(tap | {"stop_id": number}) for number in range(30))
        wait_until(lambda: status() == "ok", process)
        lost = f'ridecast_lost_messages_total{{partition="0",topic="{taps.topic}"}} 0.0'
        assert lost in fetch(process.port, "/metrics")[1]
    finally:
        process.kill()
    log = process.communicate()[1]
    assert f"messages on {taps.topic} were rejected: the message looks written for a Schema Registry" in log


@pytest.mark.apache
def test_output_is_compressed(broker, running_broker):
    publisher = Publisher(broker, ["alerts"])
    publisher.send("alerts", "key", b"a record " * 10_000)
    publisher.flush()
    segments = running_broker.folder.glob(f"kafka/logs/{broker.topic('alerts')}-*/*.log")
    assert 0 < sum(path.stat().st_size for path in segments) < 1_000
