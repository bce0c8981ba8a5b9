"""The engine's connections to other processes. It panics when one ends, and waits on a cut one forever."""

import os
import re
import select
import socket
import struct
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from connectors.progress import Progress
from state.errors import RidecastError

STATUS = "peer unreachable"
_LOOK_EVERY_S = 0.25
# The kernels probe each other, so a process that is merely busy does not seem silent.
_PROBE_EVERY_S = 3
_MOST_PROBES = 127
_SILENT_S = 10
# Of Linux's `struct tcp_info`: the milliseconds since data and since an acknowledgement came.
_TCP_INFO = struct.Struct("52xII")
_LOST_CONNECTION = re.compile("(Send|Recv) thread panic|poisoned")
_REMEDY = "start every process again to go on"


class LostPeerError(RidecastError):
    """Another process has ended, or cannot be reached."""


@contextmanager
def explaining_lost_peers() -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        # The class of a panic cannot be imported.
        if type(error).__name__ == "PanicException" and _LOST_CONNECTION.search(str(error)):
            raise LostPeerError(f"lost another process; {_REMEDY}") from None
        raise


@contextmanager
def watching_links(
    addresses: Sequence[str], process_id: int, progress: Progress, patience_s: float
) -> Iterator[None]:
    """Fails the health check while a host is silent, and the run after `patience_s`. Linux only."""
    if sys.platform != "linux":
        yield
        return
    finished, links, hang_ups = threading.Event(), dict[socket.socket, str](), select.epoll()
    # The others hang up moments after the one that was lost. The kernel lists them in that order.
    ended: list[int] = []

    def watch() -> None:
        while not (progress.is_running or finished.wait(_LOOK_EVERY_S / 10)):
            pass
        links.update(_probed_links(addresses, process_id))
        for link in links:
            hang_ups.register(link, select.EPOLLRDHUP | select.EPOLLONESHOT)
        while not finished.wait(_LOOK_EVERY_S):
            ended.extend(number for number, _ in hang_ups.poll(0))
            silences = {
                peer: age_s for link, peer in links.items() if (age_s := _silence_s(link)) > _SILENT_S
            }
            cause = f"no answer from {', '.join(sorted(silences))}" if silences else ""
            progress.set_problem(STATUS, cause and f"{cause}; waiting up to {patience_s:g} s")
            if max(silences.values(), default=0) > patience_s:
                progress.fail(LostPeerError(f"{cause} for {patience_s:g} s; {_REMEDY}"))

    thread = threading.Thread(target=watch, daemon=True)
    thread.start()
    try:
        yield
    except LostPeerError:
        finished.set()
        thread.join()
        ended.extend(number for number, _ in hang_ups.poll(0))
        # A peer may have given up on a silent host before this process did.
        lost = [peer for link, peer in links.items() if _silence_s(link) > _SILENT_S]
        if lost := lost or [peer for link, peer in links.items() if link.fileno() in ended[:1]]:
            raise LostPeerError(f"lost {', '.join(sorted(set(lost)))}; {_REMEDY}") from None
        raise
    finally:
        finished.set()
        thread.join()
        hang_ups.close()
        for link in links:
            link.close()


def _silence_s(link: socket.socket) -> float:
    ages_ms: tuple[int, ...] = _TCP_INFO.unpack(
        link.getsockopt(socket.SOL_TCP, socket.TCP_INFO, _TCP_INFO.size)
    )
    return min(ages_ms) / 1000


def _probed_links(addresses: Sequence[str], process_id: int) -> dict[socket.socket, str]:
    """A copy of each of the engine's sockets, and whom it reaches. The engine offers no way to them."""
    places, links = [_resolved(address) for address in addresses], {}
    own_port = int(addresses[process_id].rpartition(":")[2])
    for link in _open_sockets():
        peers = None
        with suppress(OSError):
            if link.family in (socket.AF_INET, socket.AF_INET6) and link.type == socket.SOCK_STREAM:
                far = link.getpeername()[:2]
                if link.getsockname()[1] == own_port:
                    # A process calls those before it, from any port.
                    later = range(process_id + 1, len(addresses))
                    peers = [n for n in later if far[0] in {host for host, _ in places[n]}]
                elif called := [n for n in range(process_id) if far in places[n]]:
                    peers = called
        if peers is None:
            link.close()
            continue
        link.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        link.setsockopt(socket.SOL_TCP, socket.TCP_KEEPIDLE, _PROBE_EVERY_S)
        link.setsockopt(socket.SOL_TCP, socket.TCP_KEEPINTVL, _PROBE_EVERY_S)
        link.setsockopt(socket.SOL_TCP, socket.TCP_KEEPCNT, _MOST_PROBES)
        links[link] = " or ".join(f"process {n} at {addresses[n]}" for n in peers) or far[0]
    return links


def _open_sockets() -> Iterator[socket.socket]:
    for path in list(Path("/proc/self/fd").iterdir()):
        with suppress(OSError):
            if path.is_socket():
                yield socket.socket(fileno=os.dup(int(path.name)))


def _resolved(address: str) -> set[tuple[object, ...]]:
    host, _, port = address.rpartition(":")
    try:
        return {found[4][:2] for found in socket.getaddrinfo(host.strip("[]"), port)}
    except OSError:
        return set()
