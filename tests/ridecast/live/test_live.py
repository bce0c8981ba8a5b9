import socket
import time

import pytest

from connectors.archive.entries import day_files
from ridecast.outputs import read_records
from tests.brokers import free_port
from tests.connectors.gtfs.town import EIGHT, write_gtfs
from tests.connectors.realtime.feeds import bus, drive, message
from tests.connectors.realtime.servers import serving
from tests.ridecast.live.agency import assert_backtest_equals_live, renamed_trips, running_live, showing


def live(cli, server, out, polls, *options):
    return cli(
        "live", server.url, "--out", out, "--every", 0.01, "--polls", polls, "--port", free_port(), *options
    )


def announced(out):
    """The trips whose latest record says that they are yet to leave, and stands."""
    records = list(read_records(out, "arrivals"))
    latest, now = {record["trip_id_performed"]: record for record in records}, records[-1]["issued_at"]
    return {
        trip for trip, last in latest.items() if last["status"] == "upcoming" and last["expires_at"] > now
    }


def test_a_day_of_trouble_leaves_the_records_that_its_archive_gives(tmp_path, cli):
    gtfs, out = write_gtfs(tmp_path), tmp_path / "out"
    (tmp_path / "quick.yaml").write_text("run: {snapshot_s: 0.1}")
    with showing(message(0, bus(0))) as server:
        arguments = (server.url, "--network", gtfs, "--out", out, "--config", tmp_path / "quick.yaml")

        def show(service, second, *buses):
            server.show(message(second, *buses))
            service.reach(EIGHT + second)

        with running_live(*arguments) as service:
            service.reach(EIGHT)
            show(service, 60, bus(300))
            show(service, 130, bus(600))
            # No later poll and no other bus is needed for the passed stop to go.
            assert service.trips()["day"] == "CDEF"
            service.process.kill()
            service.process.communicate()

        # A broken timetable stops no restart.
        gtfs.write_bytes(b"PK\x03\x04 and no more")
        with running_live(*arguments) as service:
            show(service, 250, bus(1100))
            assert "the last good timetable stays" in service.health()["warnings"][0]
            assert service.trips()["day"] == "DEF"

            server.show((503, {}, b""))
            service.wait(lambda: "HTTP 503" in service.health()["problems"].get("source failing", ""))
            assert service.health()["status"] == "source failing"
            show(service, 310, bus(1300))
            service.wait(lambda: service.health()["status"] == "ok")
            assert {"next", "home"} <= announced(out)

            write_gtfs(tmp_path, **renamed_trips("2"))
            service.wait(lambda: not service.health()["warnings"])
            show(service, 370, bus(1600))
            service.wait(lambda: "next2" in announced(out))
            assert (service.trips()["day"], announced(out) & {"next", "home", "day2"}) == ("EF", set())
            assert "switching to a new timetable" in service.stop()
    visited = [r["stop_id"] for r in read_records(out, "arrivals") if r["trip_id_performed"] == "day"]
    assert list(dict.fromkeys(filter(None, visited))) == list("ABCD")
    assert_backtest_equals_live(cli, out, tmp_path / "backtest", "--processes", 2)


def test_nothing_is_served_while_the_feed_is_frozen(tmp_path):
    (tmp_path / "quick.yaml").write_text("live: {stale_s: 2}")
    polls = drive(0, 300, 600)
    with serving(*polls) as server:
        options = ("--network", write_gtfs(tmp_path), "--config", tmp_path / "quick.yaml")
        with running_live(server.url, "--out", tmp_path / "out", *options) as service:
            service.wait(
                lambda: "snapshot is over 2 s old" in str(service.health()) and service.health()["clock"]
            )
            service.wait(lambda: not service.trips())
            server.answers = [
                lambda handler: _answer(handler, message(time.monotonic() - began + 100, bus(700)))
            ]
            began = time.monotonic()
            service.wait(lambda: service.health()["status"] == "ok" and "day" in service.trips())


def _answer(handler, body):
    handler.wfile.write(b"HTTP/1.0 200 OK\r\n\r\n" + body)


def test_a_restart_reads_on_and_a_half_written_poll_is_dropped(tmp_path, cli):
    gtfs, out = write_gtfs(tmp_path), tmp_path / "out"
    with serving(*drive(0, 300, 600, 900, 1200, 1600), (404, {}, b"")) as server:
        assert live(cli, server, out, 3, "--network", gtfs)[0] == 0
        [day] = day_files(out / "archive")
        day.write_bytes(day.read_bytes() + day.read_bytes()[-1024:-100])
        status, _, err = live(cli, server, out, 5, "--network", gtfs)
    assert (status, "only partly written" in err, "HTTP 404" in err) == (0, True, True)
    assert list(read_records(out, "arrivals"))[-1]["stop_ids"] == ["E", "F"]
    assert_backtest_equals_live(cli, out, tmp_path / "backtest")


def test_each_url_gets_its_own_key_and_none_is_stored(tmp_path, cli, monkeypatch):
    for name, value in {"FEED_KEY": "s3cret1", "FEED_KEY_2": "s3cret2", "NETWORK_KEY": "s3cret3"}.items():
        monkeypatch.setenv(f"RIDECAST_{name}", value)
    monkeypatch.setenv("RIDECAST_FEED_KEY_2_PARAMETER", "token")
    out = tmp_path / "out"
    with (
        serving(*drive(0, 300)) as one,
        serving(message(0)) as two,
        serving(write_gtfs(tmp_path).read_bytes()) as gtfs,
    ):
        status, *printed = live(cli, one, out, 2, f"{two.url}?hidden=1", "--network", f"{gtfs.url}?hidden=1")
    assert status == 0
    assert [server.requests[0][1].get("x-api-key") for server in (one, two, gtfs)] == [
        "s3cret1",
        None,
        "s3cret3",
    ]
    assert two.requests[0][0] == "/feed?hidden=1&token=s3cret2"
    written = "".join(printed).encode() + b"".join(p.read_bytes() for p in out.rglob("*") if p.is_file())
    assert b"s3cret" not in written and b"hidden" not in written


def test_with_brokers_the_records_go_to_both(tmp_path, cli, broker, broker_config):
    out = tmp_path / "out"
    with serving(*drive(0, 300, 600)) as server:
        assert live(cli, server, out, 3, "--network", write_gtfs(tmp_path), "--config", broker_config)[0] == 0
    files, kafka = ({r["id"]: r for r in read_records(place, "arrivals")} for place in (out, broker))
    assert files == kafka and files


@pytest.mark.parametrize(
    ("answer", "cause"), [((401, {}, b""), "check the API key"), ((503, {}, b""), "every poll failed")]
)
def test_a_feed_that_never_works_is_an_error(tmp_path, cli, answer, cause):
    with serving(answer) as server:
        status, _, err = live(cli, server, tmp_path / "out", 2)
    assert (status, cause in err) == (2, True)


def test_a_taken_port_and_another_runs_folder_are_refused_before_any_poll(tmp_path, cli):
    (tmp_path / "scores.jsonl").write_text('{"v":1,"id":"a","issued_at":1}\n')
    with serving(message(0)) as server, socket.create_server(("127.0.0.1", 0)) as taken:
        assert "not kept by day" in live(cli, server, tmp_path, 1)[2]
        assert "cannot listen" in live(cli, server, tmp_path / "out", 1, "--port", taken.getsockname()[1])[2]
    assert not server.requests
