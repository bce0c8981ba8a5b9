"""Fetching a live feed. No message from here holds the API key or a URL's query."""

from concurrent.futures import Future
from dataclasses import dataclass, field
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from http.client import HTTPException, HTTPResponse
from importlib.metadata import version
from random import uniform
from threading import Thread
from time import monotonic, time
from urllib.parse import parse_qsl, urlencode, urljoin, urlsplit
from urllib.request import HTTPHandler, HTTPSHandler, OpenerDirector, ProxyHandler, Request

from connectors.realtime.messages import MAX_SNAPSHOT_BYTES, Snapshot, UnusableError, decode
from connectors.tables.limits import MIB
from state.errors import RidecastError

MAX_BACK_OFF_S = 300.0
_MAX_RETRY_AFTER_S = 3_600.0
_MAX_REDIRECTS = 5
_MAX_AHEAD_S = 600.0
_CHUNK_BYTES = 1 << 16
_REDIRECTS = (301, 302, 303, 307, 308)
_PASSING = (408, 425, 429)
_VALIDATORS = {"ETag": "If-None-Match", "Last-Modified": "If-Modified-Since"}


class FetchError(Exception):
    """A poll failed. It is `lasting` if the cause is unlikely to pass by itself."""

    def __init__(self, cause: str, *, lasting: bool = False, retry_after_s: float = 0.0) -> None:
        super().__init__(cause)
        self.lasting = lasting
        self.retry_after_s = retry_after_s


@dataclass(frozen=True)
class ApiKey:
    """Sent as the query `parameter` if one is named, or else as the `header`."""

    value: str = field(default="", repr=False)
    header: str = "X-API-Key"
    parameter: str = ""


class Poller:
    """Fetches one URL, and says when it is next due."""

    def __init__(
        self,
        url: str,
        key: ApiKey,
        every_s: float,
        timeout_s: float,
        max_bytes: int = MAX_SNAPSHOT_BYTES,
    ) -> None:
        if fault := _fault_of(url):
            raise RidecastError(f"the feed's URL {fault}")
        self.name = urlsplit(url)._replace(query="", fragment="").geturl()
        self.due_at = 0.0  # on the monotonic clock
        self.successes = 0
        self.header_time = 0.0  # of the last snapshot fetched
        self._url, self._key = url, key
        self._every_s, self._timeout_s, self._max_bytes = every_s, timeout_s, max_bytes
        self._back_off_s = every_s
        self._conditions: dict[str, str] = {}
        # With no error or redirect handler, every response comes back as it is.
        self._opener = OpenerDirector()
        for handler in (ProxyHandler(), HTTPHandler(), HTTPSHandler()):
            self._opener.add_handler(handler)

    def poll(self) -> Snapshot | None:
        """The feed, or None if the server says that it has not changed."""
        started = monotonic()
        try:
            snapshot = self._fetch(started + self._timeout_s)
        except FetchError as fault:
            self._back_off_s = min(2 * self._back_off_s, max(MAX_BACK_OFF_S, self._every_s))
            # The jitter keeps clients that failed together from returning together.
            wait_s = max(self._back_off_s * uniform(0.8, 1.0), self._every_s, fault.retry_after_s)
            self.due_at = monotonic() + wait_s
            raise
        self.due_at, self._back_off_s = started + self._every_s, self._every_s
        self.successes += 1
        return snapshot

    def _fetch(self, deadline: float) -> Snapshot | None:
        # A socket's time-out covers neither a name look-up nor headers that trickle in. A thread's does.
        answer: Future[tuple[HTTPResponse, bytes]] = Future()
        Thread(target=self._download, args=(deadline, answer), daemon=True).start()
        try:
            response, body = answer.result(self._timeout_s)
            if response.status == HTTPStatus.NOT_MODIFIED and self._conditions:
                return None
            if response.status != HTTPStatus.OK:
                raise _refusal(response)
            snapshot = decode(body, fetched_at=time())
        except UnusableError as fault:
            raise FetchError(f"the answer cannot be used: {fault}", lasting=True) from None
        except (OSError, HTTPException, ValueError) as error:
            raise FetchError(self._explain(getattr(error, "reason", None), error)) from None
        if snapshot.time > time() + _MAX_AHEAD_S:
            raise FetchError("its header's time is in the future: its clock or this machine's is wrong")
        self.header_time = snapshot.time
        self._conditions = {
            condition: value
            for name, condition in _VALIDATORS.items()
            if (value := response.headers.get(name, "")) and value.isascii() and value.isprintable()
        }
        return snapshot

    def _download(self, deadline: float, answer: Future[tuple[HTTPResponse, bytes]]) -> None:
        try:
            with self._follow_redirects(deadline) as response:
                body = self._body(response, deadline) if response.status == HTTPStatus.OK else b""
            answer.set_result((response, body))
        except Exception as error:
            answer.set_exception(error)

    def _follow_redirects(self, deadline: float) -> HTTPResponse:
        url, is_trusted = self._url, True
        for _ in range(_MAX_REDIRECTS + 1):
            wait_s = max(deadline - monotonic(), 0.001)
            response: HTTPResponse = self._opener.open(self._request(url, is_trusted), timeout=wait_s)
            if response.status not in _REDIRECTS or "Location" not in response.headers:
                return response
            response.close()
            target = urljoin(url, response.headers["Location"])
            if fault := _fault_of(target):
                raise FetchError(f"it redirects to a URL that {fault}", lasting=True)
            if (urlsplit(url).scheme, urlsplit(target).scheme) == ("https", "http"):
                raise FetchError("it redirects from https to http", lasting=True)
            url, is_trusted = target, is_trusted and _same_server(url, target)
        raise FetchError(f"it redirects more than {_MAX_REDIRECTS} times", lasting=True)

    def _request(self, url: str, with_key: bool) -> Request:
        headers = {
            "User-Agent": f"ridecast/{version('ridecast')}",
            "Accept-Encoding": "gzip",
            **self._conditions,
        }
        key, parts = self._key, urlsplit(url)
        if key.value and key.parameter:
            # A redirect can repeat the query, and the key with it.
            query = [
                pair for pair in parse_qsl(parts.query, keep_blank_values=True) if pair[0] != key.parameter
            ]
            url = parts._replace(query=urlencode(query + [(key.parameter, key.value)] * with_key)).geturl()
        elif key.value and with_key:
            headers[key.header] = key.value
        return Request(url, headers=headers)

    def _body(self, response: HTTPResponse, deadline: float) -> bytes:
        body = bytearray()
        while len(body) + (response.length or 0) <= self._max_bytes:
            if monotonic() > deadline:
                raise TimeoutError
            chunk = response.read1(_CHUNK_BYTES)
            if not chunk:
                if response.length:
                    raise FetchError("the answer was cut short")
                return bytes(body)
            body += chunk
        raise FetchError(f"the answer is over the limit of {self._max_bytes / MIB:g} MiB", lasting=True)

    def _explain(self, *errors: object) -> str:
        """An exception's own text can quote the URL, so only the system's wording is passed on."""
        error = next(error for error in errors if isinstance(error, Exception))
        if isinstance(error, TimeoutError):
            return f"no full answer within {self._timeout_s:g} s"
        return getattr(error, "strerror", None) or f"the connection failed ({type(error).__name__})"


def _fault_of(url: str) -> str:
    try:
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
            return "does not start with http:// or https:// and a host"
    except ValueError:
        return "has a bad host or port"
    if "@" in parts.netloc:
        return "holds a user name or password; secrets belong in the environment"
    if not url.isascii() or not url.isprintable() or " " in url:
        return "has spaces or other characters that must be percent-encoded"
    return ""


def _same_server(url: str, target: str) -> bool:
    """The same host and port. An upgrade to https on the default ports counts as the same."""
    before, after = urlsplit(url), urlsplit(target)
    return (before.hostname, before.port) == (after.hostname, after.port)


def _refusal(response: HTTPResponse) -> FetchError:
    status = response.status
    hint = "; check the API key and how it is sent" * (status in (401, 403))
    lasting = status < HTTPStatus.INTERNAL_SERVER_ERROR and status not in _PASSING
    retry_after_s = min(_seconds_until(response.headers.get("Retry-After", "")), _MAX_RETRY_AFTER_S)
    return FetchError(
        f"the server answered HTTP {status}{hint}", lasting=lasting, retry_after_s=retry_after_s
    )


def _seconds_until(retry_after: str) -> float:
    try:
        if retry_after.strip().isdecimal():
            return float(retry_after)
        return parsedate_to_datetime(retry_after).timestamp() - time()
    except (ValueError, OverflowError):
        return 0.0
