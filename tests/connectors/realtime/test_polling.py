import gzip
import time

import pytest

from connectors.fetching import ApiKey, FetchError, same_server
from connectors.realtime import polling
from connectors.realtime.polling import Poller
from state.errors import RidecastError
from tests.connectors.gtfs.town import EIGHT
from tests.connectors.realtime.feeds import bus, message
from tests.connectors.realtime.servers import serving

FEED = message(0, bus(300))
MODIFIED = "Mon, 02 Jun 2025 12:00:00 GMT"


def poller(url, key=None, **options):
    return Poller(url, key or ApiKey(), **{"every_s": 20, "timeout_s": 30, **options})


def failure(source):
    with pytest.raises(FetchError) as caught:
        source.poll()
    return caught.value


def test_an_unchanged_feed_is_not_fetched_again():
    with serving((200, {"ETag": '"v1"', "Last-Modified": MODIFIED}, FEED), (304, {}, b"")) as server:
        source = poller(server.url)
        assert (source.poll().time, source.poll()) == (EIGHT, None)
    headers = server.requests[1][1]
    assert (headers["if-none-match"], headers["if-modified-since"]) == ('"v1"', MODIFIED)


def test_a_broken_answer_is_fetched_again_in_full():
    with serving((200, {"ETag": '"v1"'}, b"<html>"), FEED) as server:
        source = poller(server.url)
        assert "it is text" in str(failure(source))
        assert source.poll().time == EIGHT
    assert "if-none-match" not in server.requests[1][1]


def test_gzip_is_unpacked_and_a_header_with_no_time_takes_that_of_the_fetch():
    with serving((200, {"Content-Encoding": "gzip"}, gzip.compress(message(None, bus(300))))) as server:
        before = time.time()
        assert before <= poller(server.url).poll().time <= time.time()


@pytest.mark.parametrize("key", [ApiKey("s3cret", header="Token"), ApiKey("s3cret", parameter="token")])
def test_the_key_follows_a_redirect_only_within_one_server(key):
    with serving() as first, serving() as second:
        away = f"{second.url}?token=s3cret" if key.parameter else second.url
        first.answers = [(307, {"Location": "/moved"}, b""), (302, {"Location": away}, b""), FEED]
        second.answers = [(302, {"Location": first.url}, b"")]
        assert poller(first.url, key).poll().time == EIGHT
    assert ["s3cret" in str(request) for request in first.requests] == [True, True, False]
    assert ["s3cret" in str(request) for request in second.requests] == [False]


def test_another_host_name_is_another_server():
    assert same_server("http://a.example/x", "https://a.example/y")
    assert not same_server("https://a.example/x", "https://b.example/x")


def test_early_hints_are_no_failure():
    def hinting(handler):
        handler.wfile.write(b"HTTP/1.1 103 Early Hints\r\nLink: </a.css>; rel=preload\r\n\r\n")
        handler.wfile.write(b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%b" % (len(FEED), FEED))

    with serving(hinting) as server:
        assert poller(server.url).poll().time == EIGHT


@pytest.mark.parametrize("headers", [{}, {"Content-Encoding": "gzip"}])
def test_every_member_of_a_gzip_is_read(headers):
    # Protobuf messages end to end are one message.
    members = [gzip.compress(message(0, *(bus(0, vehicle=f"{n}{k}") for k in range(n)))) for n in (4, 6)]
    with serving((200, headers, b"".join(members))) as server:
        assert len(poller(server.url).poll().entities) == 10


def test_the_endless_body_of_a_redirect_is_not_read():
    with serving(dripping(b"HTTP/1.0 302 Found\r\nLocation: /moved\r\n\r\n"), FEED) as server:
        assert poller(server.url, timeout_s=10).poll().time == EIGHT


def silent(handler):
    handler.server.closing.wait(60)


def dripping(start):
    def answer(handler):
        handler.wfile.write(start)
        while not handler.server.closing.wait(0.02):
            handler.wfile.write(b"x")

    return answer


def unmeasured(handler):
    handler.wfile.write(b"HTTP/1.0 200 OK\r\n\r\n" + bytes(5000))


@pytest.mark.parametrize(
    ("answer", "cause", "lasting"),
    [
        ((401, {}, b"bad key s3cret"), "HTTP 401; check the API key", True),
        ((503, {}, b""), "HTTP 503", False),
        ((302, {"Location": "/feed?key=s3cret"}, b""), "more than 5 times", True),
        ((302, {"Location": "data:,s3cret"}, b""), "does not start with http", True),
        ((200, {"Content-Length": 10**9}, b""), "over the limit", True),
        ((200, {"Content-Encoding": "gzip"}, gzip.compress(bytes(5000))), "over the limit", True),
        (unmeasured, "over the limit", True),
        ((200, {"Content-Length": 900}, FEED), "cut short", False),
        (message(2 * 10**9), "in the future", False),
        (lambda handler: handler.wfile.write(b"s3cret\r\n"), "connection failed", False),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_failed_poll_gives_its_cause_and_no_secret(answer, cause, lasting):
    with serving(answer) as server:
        source = poller(f"{server.url}?key=s3cret", ApiKey("s3cret"), max_bytes=1000)
        fault = failure(source)
    assert (cause in str(fault), fault.lasting) == (True, lasting)
    assert "s3cret" not in f"{source.name} {fault} {ApiKey('s3cret')}"


@pytest.mark.parametrize(
    "answer", [silent, dripping(b"HTTP/1.0 200 OK\r\n\r\n"), dripping(b"HTTP/1.0 200 OK\r\nSlow: ")]
)
def test_the_time_out_covers_the_whole_answer(answer):
    with serving(answer) as server:
        assert "no full answer within 0.2 s" in str(failure(poller(server.url, timeout_s=0.2)))


def test_failures_back_off_until_a_success(monkeypatch):
    monkeypatch.setattr(polling, "monotonic", lambda: 0.0)
    monkeypatch.setattr(polling, "uniform", lambda low, high: high)
    with serving(*[(500, {}, b"")] * 5, (429, {"Retry-After": "900"}, b""), FEED) as server:
        source, waits_s = poller(server.url), []
        for _ in range(6):
            failure(source)
            waits_s.append(source.due_at)
        source.poll()
    assert [*waits_s, source.due_at] == [40, 80, 160, 300, 300, 900, 20]


@pytest.mark.parametrize(
    "url",
    [
        "feed.pb?s3cret",
        "http://me:s3cret@127.0.0.1/",
        "http://127.0.0.1:s3cret/",
        "http://127.0.0.1/?k=s3cret x",
    ],
)
def test_a_bad_url_is_refused_without_being_quoted(url):
    with pytest.raises(RidecastError, match="the feed's URL") as caught:
        poller(url)
    assert "s3cret" not in str(caught.value)
