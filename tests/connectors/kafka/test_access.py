"""SASL and ACLs, on the port where the broker asks for them."""

import json
import threading
import time
from base64 import urlsafe_b64encode
from dataclasses import asdict, replace
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from confluent_kafka.admin import (
    AclBinding,
    AclOperation,
    AclPermissionType,
    AdminClient,
    ResourcePatternType,
    ResourceType,
    ScramCredentialInfo,
    ScramMechanism,
    UserScramCredentialUpsertion,
)

from connectors.kafka.cluster import Cluster
from connectors.kafka.publisher import EventPublisher, Publisher
from connectors.kafka.records import kafka_lines
from connectors.kafka.tokens import TokenSource
from state.errors import RidecastError
from state.events import KINDS, Pickup
from state.records import TOPICS
from tests.connectors.kafka.topics import START, live_run, pickup, run_to_end
from tests.processes import wait_until

PASSWORD = "tram-depot-lantern"
TOKENS = f"{__name__}:token"
issued = []


def token():
    """Unsigned, which the test broker accepts, and so short-lived that it must be renewed."""
    now = time.time()
    parts = [{"alg": "none"}, {"sub": "ridecast", "iat": int(now) - 1, "exp": int(now) + 60}]
    issued.append(now)
    return "".join(
        urlsafe_b64encode(json.dumps(p).encode()).decode().rstrip("=") + "." for p in parts
    ), now + 2


@pytest.fixture
def guarded(broker, running_broker):
    address = f"127.0.0.1:{running_broker.port + 2}"
    return replace(broker, brokers=address, client={"security.protocol": "SASL_PLAINTEXT"})


@pytest.fixture
def user(broker, guarded, monkeypatch):
    """Makes the settings of a user who has just the ACLs given."""
    admin = AdminClient({"bootstrap.servers": broker.brokers})
    monkeypatch.setenv("PASSWORD", PASSWORD)
    Cluster(broker).partitions(map(broker.topic, [*KINDS.values(), *TOPICS]), create=True)

    def make(role, *, read=(), write=(), group=False, bits=512):
        name = broker.prefix + role
        wanted = [(ResourceType.TOPIC, broker.topic(topic), AclOperation.READ) for topic in read]
        wanted += [(ResourceType.TOPIC, broker.topic(topic), AclOperation.WRITE) for topic in write]
        wanted += [(ResourceType.GROUP, broker.group, AclOperation.READ)] * group
        literal, allow = ResourcePatternType.LITERAL, AclPermissionType.ALLOW
        acls = [
            AclBinding(kind, what, literal, f"User:{name}", "*", act, allow) for kind, what, act in wanted
        ]
        for answer in admin.create_acls(acls).values():
            answer.result()
        how = ScramCredentialInfo(ScramMechanism[f"SCRAM_SHA_{bits}"], 4096)
        credential = UserScramCredentialUpsertion(name, how, PASSWORD.encode())
        admin.alter_user_scram_credentials([credential])[name].result()
        wait_until(lambda: not admin.describe_user_scram_credentials([name])[name].exception())
        login = {"sasl.mechanism": f"SCRAM-SHA-{bits}", "sasl.username": name, "sasl.password": "${PASSWORD}"}
        return replace(guarded, client=guarded.client | login)

    return make


@pytest.mark.apache
def test_every_command_works_with_just_the_acls_in_the_manual(user, city, tmp_path, cli):
    def config(settings):
        path = tmp_path / f"{settings.client['sasl.username']}.yaml"
        path.write_text(json.dumps({"kafka": asdict(settings), "network": str(city / "gtfs")}))
        return "--config", path

    visits = tmp_path / "stop_visits.jsonl"
    visits.write_text("".join((city / visits.name).read_text().splitlines(keepends=True)[:400]))
    assert (
        cli("replay", visits, *config(user("source", write=[*KINDS.values(), "rejected"], bits=256)))[0] == 0
    )
    runner = config(user("runner", read=KINDS.values(), write=TOPICS, group=True))
    status, _, log = cli("run", "--until-end", "--flows", "arrivals", *runner)
    assert (status, "warning" in log) == (0, False)
    reader = config(user("reader", read=TOPICS))
    for command in (["report"], ["tail", "arrivals", "--until-end"], ["feed", "--to", tmp_path / "feed.pb"]):
        status, printed, log = cli(*command, *reader)
        assert (status, bool(printed), log) == (0, True, "")


@pytest.mark.apache
def test_a_missing_acl_is_named(user, broker, caplog):
    writer = user("writer", write=["alerts"], read=["scores"])
    for topic in ("alerts", "arrivals"):
        with pytest.raises(RidecastError, match=f"denies access to .*{broker.topic(topic)}.*needs an ACL"):
            list(kafka_lines(writer, [topic], follow=False, recent=None))
    publisher = Publisher(writer, ["scores"])
    with pytest.raises(RidecastError, match=f"cannot write to {broker.topic('scores')}: .* needs an ACL"):
        publisher.send("scores", "key", b"denied")
        publisher.flush()

    publisher = Publisher(broker, ["pickups"])
    publisher.send("pickups", "a", pickup(0))
    publisher.flush()
    with live_run(user("groupless", read=KINDS.values())) as run:
        run.read_until(lambda: run.seconds)
    assert f"offsets were not committed to group {broker.group}" in caplog.text


@pytest.mark.apache
def test_the_acls_that_release_0_1_needed_are_enough(user, caplog):
    first_kinds = ["taps", "stop_visits", "trip_updates", "pickups"]
    with EventPublisher(user("source", write=first_kinds)) as publisher:
        publisher.publish(Pickup(float(START), "a"))
    assert run_to_end(user("runner", read=first_kinds, group=True)).seconds == [0]
    assert "this run reads no positions messages" in caplog.text


@pytest.mark.apache
def test_a_token_callback_logs_in_and_is_asked_again(guarded):
    settings = replace(guarded, token_callback=TOKENS)
    publisher = Publisher(settings, ["pickups"])
    publisher.send("pickups", "a", pickup(0))
    publisher.flush()
    with live_run(settings) as run:
        at_start = len(issued)
        run.read_until(lambda: run.seconds == [0] and len(issued) >= at_start + 3)


@pytest.mark.apache
def test_the_client_fetches_tokens_from_an_oidc_endpoint(guarded, monkeypatch):
    class Issuer(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            self.send_response(200)
            self.send_header("Content-Type", "application/json")
            self.end_headers()
            self.wfile.write(json.dumps({"access_token": token()[0]}).encode())

    monkeypatch.setenv("SECRET", PASSWORD)
    with HTTPServer(("127.0.0.1", 0), Issuer) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        oidc = {"method": "oidc", "client.id": "ridecast", "client.secret": "${SECRET}"}
        oidc["token.endpoint.url"] = f"http://127.0.0.1:{server.server_port}/token"
        client = {"sasl.mechanism": "OAUTHBEARER"} | {f"sasl.oauthbearer.{k}": v for k, v in oidc.items()}
        try:
            assert Cluster(replace(guarded, client=guarded.client | client)).cluster_id()
        finally:
            server.shutdown()


def test_a_token_callback_that_fails_is_an_error_at_first_and_tried_again_later(monkeypatch, caplog):
    def failing():
        raise PermissionError("client secret hunter2")

    answers = iter([lambda: ("first", time.time() + 60), failing, failing, lambda: "no expiry"])
    monkeypatch.setitem(globals(), "token", lambda: next(answers)())
    assert TokenSource(TOKENS)(None)[0] == "first"
    assert ("trying again" in caplog.text, "hunter2" in caplog.text) == (True, False)
    for name, problem in [
        (TOKENS, "raised PermissionError$"),
        (TOKENS, "must return"),
        ("no.such:f", "load"),
    ]:
        with pytest.raises(RidecastError, match=problem):
            TokenSource(name)
