import os
import signal
import time

import orjson
import pytest

from connectors.kafka.records import kafka_lines
from connectors.messages import MessageDecoder
from connectors.network import load_network
from connectors.reading import Reading
from ridecast.cli import main
from ridecast.outputs import read_records
from tests.connectors.gtfs.town import EIGHT, write_gtfs
from tests.connectors.realtime.feeds import Tracked, bus, call, drive, every_30_s, message, update
from tests.connectors.realtime.servers import serving


def published(broker, kind):
    decoder = MessageDecoder(Reading(str.encode))
    lines = filter(None, kafka_lines(broker, [kind], follow=False, recent=None))
    return [event for _, _, line in lines for event in decoder.decode(line, kind)]


def ingest(config, *arguments):
    return main(["ingest", *map(str, arguments), "--config", str(config), "--every", "0.01"])


def test_polls_give_the_events_that_files_do(tmp_path, broker, broker_config, monkeypatch, capsys):
    monkeypatch.setenv("RIDECAST_FEED_KEY", "s3cret")
    gtfs = write_gtfs(tmp_path)
    others = [update(call("F", 1600), trip="next"), bus(0, trip=None, vehicle="idle")]
    polls = every_30_s(*([bus(east), *others] for east in (0, 300, 600, 1200)))
    with serving(polls[0], polls[1], (403, {}, b""), polls[2], polls[0], polls[3]) as server:
        assert ingest(broker_config, f"{server.url}?agency=hidden", "--network", gtfs, "--polls", 6) == 0
    expected = Tracked(load_network(gtfs), polls)
    assert (published(broker, "positions"), expected.stops) == (expected.positions, "ABC")
    assert published(broker, "trip_updates") == expected.updates
    [rejected] = read_records(broker, "rejected")
    assert "on no trip" in rejected["reason"]
    assert {headers["x-api-key"] for _, headers in server.requests} == {"s3cret"}
    out, err = capsys.readouterr()
    assert "4 positions, 0 stop visits and 1 trip updates" in out and "HTTP 403" in err
    assert not any(secret in out + err + orjson.dumps(rejected).decode() for secret in ("s3cret", "hidden"))


def test_a_live_event_is_known_when_it_is_fetched(broker, broker_config):
    started = time.time()
    polls = every_30_s(bus(stop="A"), bus(stop="B"), start=started - EIGHT - 60)
    with serving(*polls) as server:
        assert ingest(broker_config, server.url, "--polls", 2) == 0
    _, report = published(broker, "positions")
    assert report.time >= started - 0.1 and report.measured_at == int(started) - 30


def test_sigterm_ends_it_with_everything_delivered(tmp_path, broker, broker_config):
    def terminate(_):
        os.kill(os.getpid(), signal.SIGTERM)

    with serving(*drive(300, 600), terminate, message(60)) as server:
        assert ingest(broker_config, server.url, "--network", write_gtfs(tmp_path)) == 0
    assert [report.time - EIGHT for report in published(broker, "positions")] == [0, 30]


@pytest.mark.parametrize(
    ("status", "polls", "cause"), [(401, 1, "check the API key"), (503, 2, "every poll failed")]
)
def test_a_feed_that_never_works_is_an_error(broker_config, capsys, status, polls, cause):
    with serving((status, {}, b"")) as server:
        assert ingest(broker_config, server.url, "--polls", 2) == 2
    assert (cause in capsys.readouterr().err, len(server.requests)) == (True, polls)


@pytest.mark.parametrize(
    ("key", "header", "cause"),
    [
        ("", "Token", "put the API key"),
        ("s3\ncret", "Token", "cannot carry"),
        ("k", "Token: s3cret", "take a name"),
    ],
)
def test_a_misplaced_key_is_refused_before_any_request(
    broker_config, monkeypatch, capsys, key, header, cause
):
    monkeypatch.setenv("RIDECAST_FEED_KEY", key)
    with serving(message(0)) as server:
        assert ingest(broker_config, server.url, "--key-header", header) == 2
    err = capsys.readouterr().err
    assert (cause in err, "cret" in err, server.requests) == (True, False, [])
