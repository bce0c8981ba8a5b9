"""What happens to topics between runs and during them. Tansu can do none of it."""

import time
from contextlib import closing
from dataclasses import replace

import pytest

from connectors.kafka.records import kafka_lines
from ridecast.running.monitor import health
from state.errors import RidecastError
from tests.connectors.kafka.topics import Operator, live_run, run_to_end
from tests.processes import wait_until

pytestmark = pytest.mark.apache


@pytest.fixture(params=["alone", "in a cluster"])
def broker(broker, request):
    return replace(broker, spread=request.param != "alone")


def as_release_0_1_kept_it(position):
    return {"offsets": {key: at for key, at in position["offsets"].items() if at}, "deferred": []}


@pytest.mark.parametrize("start", ["earliest", "latest"])
def test_a_topic_made_again_while_the_run_is_down_is_read_whole(broker, pickups, start, caplog):
    pickups.send(range(1000))
    position = run_to_end(broker).position
    pickups.delete()
    pickups.create()
    pickups.send(range(1000, 2500))
    resumed = run_to_end(replace(broker, start=start), position)
    assert resumed.seconds == [*range(1000, 2500)]
    assert resumed.progress.restarts == {pickups.topic: 1}
    assert f"topic {pickups.topic} was deleted and made again" in caplog.text
    assert run_to_end(broker, resumed.position).items == []


def test_a_topic_made_again_under_a_live_run_is_waited_for_and_read_whole(broker, pickups):
    pickups.send(range(100))
    with live_run(broker) as run:
        run.read_until(lambda: len(run.seconds) == 100)
        pickups.delete()
        run.read_until(lambda: health(run.progress, 0) == "topic missing")
        pickups.create()
        pickups.send(range(100, 250))
        run.read_until(lambda: len(run.seconds) >= 250 and not run.progress.problems)
        assert run.seconds == [*range(250)]
        assert run_to_end(broker, run.feed.position()).items == []


@pytest.mark.parametrize("count", [30, 150])
def test_a_topic_made_again_between_two_reads_loses_nothing(broker, pickups, count):
    pickups.send(range(100))
    with live_run(broker) as run:
        run.read_until(lambda: len(run.seconds) == 100)
        pickups.delete()
        pickups.create()
        pickups.send(range(100, 100 + count))
        run.read_until(lambda: set(run.seconds) == set(range(100 + count)))
    assert run.progress.restarts == {pickups.topic: 1}


def test_offsets_with_no_ids_resume_and_one_past_the_end_starts_again(broker, pickups, caplog):
    pickups.send(range(50))
    old = as_release_0_1_kept_it(run_to_end(broker).position)
    pickups.add_partition()
    pickups.send(range(50, 60))
    pickups.send(range(60, 70), partition=1)
    assert run_to_end(replace(broker, start="latest"), old).seconds == [*range(50, 70)]
    pickups.delete()
    pickups.create()
    pickups.send(range(70, 80))
    assert run_to_end(broker, old).seconds == [*range(70, 80)]
    assert "no longer holds what was read up to offset 50" in caplog.text


def test_another_cluster_is_refused_until_the_user_says_where_to_start(broker, pickups):
    pickups.send(range(20))
    elsewhere = run_to_end(broker).position | {"cluster_id": "the-old-one"}
    with pytest.raises(RidecastError, match=r"cluster the-old-one.*set kafka\.other_cluster"):
        run_to_end(broker, elsewhere)
    assert run_to_end(replace(broker, other_cluster="latest"), elsewhere).seconds == []
    moved = run_to_end(replace(broker, other_cluster="earliest"), elsewhere)
    assert moved.seconds == [*range(20)]
    assert run_to_end(broker, moved.position).items == []


def test_latest_is_for_the_first_start_only(broker, pickups):
    latest = replace(broker, start="latest")
    pickups.send(range(10))
    first = run_to_end(latest)
    pickups.add_partition()
    pickups.send(range(10, 40), partition=1)
    assert (first.seconds, run_to_end(latest, first.position).seconds) == ([], [*range(10, 40)])


def test_a_live_run_takes_up_an_added_partition(broker, pickups):
    pickups.send(range(10))
    with live_run(broker) as run:
        run.read_until(lambda: len(run.seconds) == 10)
        pickups.add_partition()
        pickups.send(range(10, 20), partition=1)
        run.read_until(lambda: len(run.seconds) >= 20)
    assert run.seconds == [*range(20)]


def test_retention_that_overtakes_a_live_run_is_counted_logged_and_unhealthy(broker, pickups, caplog):
    # A small queue, so that the client cannot fetch far ahead of a run that has fallen behind.
    slow = replace(broker, client={"queued.min.messages": "1", "max.partition.fetch.bytes": "1000"})
    for first in range(0, 1000, 100):
        pickups.send(range(first, first + 100))
    with live_run(slow) as run:
        run.read_until(lambda: run.progress.rows_read, limit=1)
        pickups.age_out(900)
        run.read_until(lambda: run.seconds[-1:] == [999])
        lost = 1000 - len(run.seconds)
        assert run.seconds == [*range(900 - lost), *range(900, 1000)]
        assert run.progress.lost == {(pickups.topic, 0): lost}
        assert health(run.progress, 0) == "messages lost"
    assert run.reasons == [f"the brokers deleted {lost} unread messages, at offsets {900 - lost} to 899"]
    assert run.reasons[0] in caplog.text


def test_messages_deleted_while_the_run_is_down_are_counted_once(broker, pickups):
    position = run_to_end(broker).position
    pickups.send(range(30))
    pickups.age_out(30)
    resumed = run_to_end(broker, position)
    assert resumed.progress.lost.total() == 30
    assert not run_to_end(broker, resumed.position).progress.lost


def test_lag_is_what_is_left_to_read(broker, pickups):
    pickups.send(range(40))
    pickups.age_out(40)
    key = pickups.topic, 0
    with live_run(broker) as run:
        run.read_until(lambda: run.progress.lag)
        assert (run.progress.lag[key], run.progress.lost) == (0, {})
        pickups.transact(committed=range(40, 50), aborted=range(50, 55))
        # The ten, the five and two markers.
        run.read_until(lambda: run.feed.position()["offsets"][key] == 57)
        measured_again = time.monotonic() + 2.5
        run.read_until(lambda: time.monotonic() > measured_again)
        assert (run.progress.lag[key], run.seconds) == (0, [*range(40, 50)])
        pickups.send(range(1000, 3000))
        run.read_until(lambda: run.progress.lag[key] > 1000, limit=1)


def test_a_follower_sees_added_partitions_and_a_topic_made_again(broker):
    alerts, seen = Operator(broker, "alerts"), []

    def read_until(count):
        def step():
            seen.extend(line[2] for line in iter(lambda: next(lines), None))
            return len(seen) >= count

        wait_until(step)

    alerts.send([b"old", b"recent"])
    with closing(kafka_lines(broker, ["alerts"], follow=True, recent=1)) as lines:
        read_until(1)
        alerts.add_partition()
        alerts.send([b"added"], partition=1)
        read_until(2)
        alerts.delete()
        alerts.create()
        alerts.send([b"again"])
        read_until(3)
    assert seen == [b"recent", b"added", b"again"]
