import threading

import orjson
import pytest
from fastapi.testclient import TestClient
from google.transit import gtfs_realtime_pb2

from connectors.kafka.publisher import KafkaWriter
from connectors.network import load_network
from ridecast.outputs import read_records
from ridecast.web.app import create_app
from ridecast.web.board import Board
from ridecast.web.feeding import Replay, play
from state.context import Context
from tests.processes import fetch, wait_until
from tests.ridecast.web.servers import serving

# 08:10 on the city's second day.
NOW = 1_746_511_800
TOKEN = "a-token-of-enough-length"


@pytest.fixture(scope="module")
def board(city, city_run):
    board = Board(Context(network=load_network(city / "gtfs")))
    play(board, city_run, Replay(NOW, 0), threading.Event(), threading.Event())
    return board


@pytest.fixture
def api(board):
    return TestClient(create_app(board), base_url="http://127.0.0.1")


@pytest.fixture(scope="module")
def running(city_run):
    """The latest record of a bus that is on the road at NOW."""
    issued = [record for record in read_records(city_run, "arrivals") if record["issued_at"] <= NOW]
    latest = {record["trip_id_performed"]: record for record in issued}.values()
    return max((r for r in latest if r["status"] == "running"), key=lambda record: len(record["stop_ids"]))


def test_next_arrivals_are_the_latest_predictions_with_interval_and_crowding(api, running):
    arrivals = api.get(f"/api/stops/{running['stop_ids'][-1]}/arrivals").json()["arrivals"]
    [ours] = [arrival for arrival in arrivals if arrival["trip_id_performed"] == running["trip_id_performed"]]
    expected = [running[field][-1] for field in ("arrival_lows", "arrival_times", "arrival_highs")]
    assert [ours["arrival_low"], ours["arrival_time"], ours["arrival_high"]] == expected
    assert ours["level"] == "seats"
    assert arrivals == sorted(arrivals, key=lambda arrival: arrival["arrival_time"])
    assert all(arrival["issued_at"] <= NOW for arrival in arrivals)
    assert api.get("/api/stops/no/such/stop/arrivals").status_code == 404


def test_a_bus_is_drawn_between_its_stops_and_is_in_the_realtime_feed(api, running):
    [line] = [
        x
        for x in api.get("/api/lines").json()
        if all(x[k] == running[k] for k in ("route_id", "direction_id"))
    ]
    [bus] = [bus for bus in line["buses"] if bus["trip_id_performed"] == running["trip_id_performed"]]
    assert line["stops"][int(bus["position"])]["stop_id"] == running["stop_id"]
    feed = gtfs_realtime_pb2.FeedMessage.FromString(api.get("/gtfs-rt/trip-updates.pb").content)
    assert running["trip_id_performed"] in [entity.trip_update.trip.trip_id for entity in feed.entity]


def test_runs_need_a_route_that_exists_and_a_direction_if_it_has_two(api, running):
    def ask(client, **query):
        return client.get("/api/runs", params={"route_id": running["route_id"]} | query)

    assert ask(api, direction_id=running["direction_id"]).json()["runs"]
    assert (ask(api).status_code, ask(api).json()["detail"]) == (400, "give direction_id: '0' or '1'")
    assert ask(api, route_id="ZZ", direction_id="0").status_code == 404
    assert ask(api, direction_id="north").status_code == 404
    one_way = Board(Context())
    one_way.add("arrivals", running)
    assert ask(TestClient(create_app(one_way), base_url="http://127.0.0.1")).json()["runs"]


def test_the_map_and_the_accuracy_have_every_layer(api):
    layers = api.get("/api/map").json()
    assert all(layers[name] for name in ("stops", "zones", "segments", "lines"))
    assert {"arrivals", "alightings"} <= {row["task"] for row in api.get("/api/accuracy").json()}


def test_the_board_forgets_what_is_over(running):
    board = Board(Context())
    board.add("arrivals", running)
    board.add("arrivals", {"id": "broken", "issued_at": NOW})
    assert len(board.fleet.runs) == 1
    board.advance(NOW + 4 * 3600)
    assert (board.fleet.runs, board.city_map()["lines"]) == ({}, [])


def test_access(board, api, city_run, cli, monkeypatch):
    assert api.get("/api/status", headers={"host": "elsewhere.example"}).status_code == 403
    guarded = TestClient(create_app(board, TOKEN.encode()))
    for path in ("/", "/api/lines", "/gtfs-rt/trip-updates.pb", "/static/page.js"):
        assert guarded.get(path).status_code == guarded.get(path, auth=("", "guess")).status_code == 401
        assert guarded.get(path, headers={"authorization": f"Bearer {TOKEN}"}).status_code == 200
    monkeypatch.delenv("RIDECAST_SERVE_TOKEN", raising=False)
    status, _, error = cli("serve", city_run, "--host", "0.0.0.0")
    assert (status, "set RIDECAST_SERVE_TOKEN" in error) == (2, True)


def test_serving_from_kafka(running, broker, broker_config):
    writer = KafkaWriter(broker)
    writer.write([(0, "arrivals", "key", orjson.dumps(running) + b"\n")])
    writer.close()
    with serving("--config", broker_config) as server:
        path = f"/api/stops/{running['stop_ids'][-1]}/arrivals"
        wait_until(lambda: running["trip_id_performed"] in fetch(server.port, path)[1], server)
