"""Fetching one URL again and again. No message from here holds the API key or a URL's query."""

import ssl
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from email.utils import parsedate_to_datetime
from functools import cache
from http import HTTPStatus
from importlib.metadata import version
from threading import Thread
from time import monotonic, time
from typing import TypeVar
from urllib.parse import urlsplit

import httpx

from connectors.gzipped import unpacked
from connectors.tables.limits import MIB
from state.errors import RidecastError

_MAX_RETRY_AFTER_S = 3_600.0
_MAX_REDIRECTS = 5
_PASSING = (408, 425, 429)
_VALIDATORS = {"ETag": "If-None-Match", "Last-Modified": "If-Modified-Since"}

Content = TypeVar("Content")


class FetchError(Exception):
    """A fetch failed. It is `lasting` if the cause is unlikely to pass by itself."""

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


class Fetcher:
    """`what` names the URL in the message that refuses it, as the URL itself may hold a secret."""

    def __init__(self, url: str, key: ApiKey, timeout_s: float, max_bytes: int, what: str) -> None:
        if fault := _fault_of(url):
            raise RidecastError(f"{what} {fault}")
        self.name = urlsplit(url)._replace(query="", fragment="").geturl()
        self._url, self._key, self._timeout_s, self._max_bytes = url, key, timeout_s, max_bytes
        self._conditions: dict[str, str] = {}

    def fetch(self, read: Callable[[bytes], Content]) -> Content | None:
        """What `read` makes of the body, or None if the server says that it has not changed.

        A body on which `read` raises is fetched in full the next time.
        """
        # A socket's time-out covers neither a name look-up nor headers that trickle in. A thread's does.
        answer: Future[tuple[httpx.Response, bytes]] = Future()
        Thread(target=self._download, args=(monotonic() + self._timeout_s, answer), daemon=True).start()
        try:
            response, body = answer.result(self._timeout_s)
        except httpx.TooManyRedirects:
            raise FetchError(f"it redirects more than {_MAX_REDIRECTS} times", lasting=True) from None
        except (OSError, ValueError, ImportError, httpx.HTTPError, httpx.InvalidURL) as error:
            raise FetchError(self._explain(error)) from None
        if response.status_code == HTTPStatus.NOT_MODIFIED and self._conditions:
            return None
        if response.status_code != HTTPStatus.OK:
            raise _refusal(response)
        content = read(body)
        self._conditions = {
            condition: value
            for name, condition in _VALIDATORS.items()
            if (value := response.headers.get(name, "")) and value.isascii() and value.isprintable()
        }
        return content

    def forget(self) -> None:
        """The next fetch is in full, changed or not."""
        self._conditions = {}

    def _download(self, deadline: float, answer: Future[tuple[httpx.Response, bytes]]) -> None:
        agent = f"ridecast/{version('ridecast')}"
        visited: list[str] = []
        try:
            with (
                httpx.Client(
                    headers={"User-Agent": agent, "Accept-Encoding": "gzip", **self._conditions},
                    verify=_trusted_authorities(),
                    timeout=self._timeout_s,
                    follow_redirects=True,
                    max_redirects=_MAX_REDIRECTS,
                    event_hooks={
                        "request": [lambda request: self._place_key(request, visited)],
                        "response": [_check_redirect],
                    },
                ) as client,
                client.stream("GET", self._url) as response,
            ):
                body = self._body(response, deadline) if response.status_code == HTTPStatus.OK else b""
            answer.set_result((response, body))
        except Exception as error:
            answer.set_exception(error)

    def _place_key(self, request: httpx.Request, visited: list[str]) -> None:
        """Once a redirect has left the server, the key is taken out of whatever repeats it."""
        visited.append(str(request.url))
        key, is_trusted = self._key, all(same_server(visited[0], url) for url in visited)
        if key.value and key.parameter:
            request.url = request.url.copy_remove_param(key.parameter)
            if is_trusted:
                request.url = request.url.copy_add_param(key.parameter, key.value)
        elif key.value:
            request.headers.pop(key.header, None)
            if is_trusted:
                request.headers[key.header] = key.value

    def _body(self, response: httpx.Response, deadline: float) -> bytes:
        """Unpacked here, as the client reads only a gzip's first member, and to any size."""
        body, stated = bytearray(), response.headers.get("Content-Length", "")
        self._check_size(int(stated) if stated.isdecimal() else 0)
        try:
            for chunk in response.iter_raw():
                body += chunk
                self._check_size(len(body))
                if monotonic() > deadline:
                    raise TimeoutError
        except httpx.RemoteProtocolError:
            raise FetchError("the answer was cut short") from None
        try:
            content = unpacked(bytes(body), self._max_bytes)
        except ValueError as fault:
            raise FetchError(f"the answer cannot be used: {fault}") from None
        self._check_size(len(content))
        return content

    def _check_size(self, size: int) -> None:
        if size > self._max_bytes:
            raise FetchError(f"the answer is over the limit of {self._max_bytes / MIB:g} MiB", lasting=True)

    def _explain(self, error: BaseException) -> str:
        """An exception's own text can quote the URL, so only the system's wording is passed on."""
        if isinstance(error, TimeoutError | httpx.TimeoutException):
            return f"no full answer within {self._timeout_s:g} s"
        cause: BaseException | None = error
        while cause and not getattr(cause, "strerror", None):
            cause = cause.__cause__ or cause.__context__
        return getattr(cause, "strerror", None) or f"the connection failed ({type(error).__name__})"


def same_server(url: str, other: str) -> bool:
    """The same host and port. An upgrade to https on the default ports counts as the same."""
    before, after = urlsplit(url), urlsplit(other)
    return (before.hostname, before.port) == (after.hostname, after.port)


@cache
def _trusted_authorities() -> ssl.SSLContext:
    """The system's, which include an agency's own. The client would use a list that it brings."""
    return ssl.create_default_context()


def _check_redirect(response: httpx.Response) -> None:
    if not response.has_redirect_location:
        return
    target = response.url.join(response.headers["Location"])
    if fault := _fault_of(str(target)):
        raise FetchError(f"it redirects to a URL that {fault}", lasting=True)
    if (response.url.scheme, target.scheme) == ("https", "http"):
        raise FetchError("it redirects from https to http", lasting=True)
    # The client would read a redirect's body to its end, however long.
    assert isinstance(response.stream, httpx.SyncByteStream)
    response.stream.close()
    response.stream = httpx.ByteStream(b"")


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


def _refusal(response: httpx.Response) -> FetchError:
    status = response.status_code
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
