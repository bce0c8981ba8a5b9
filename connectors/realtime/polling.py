"""Polling one live feed."""

from random import uniform
from time import monotonic, time

from connectors.fetching import ApiKey, Fetcher, FetchError
from connectors.realtime.messages import MAX_SNAPSHOT_BYTES, Snapshot, UnusableError, decode

MAX_BACK_OFF_S = 300.0
_MAX_AHEAD_S = 600.0


class Poller:
    """Fetches one URL, and says when it is next due."""

    def __init__(
        self,
        url: str,
        key: ApiKey,
        every_s: float,
        timeout_s: float,
        max_bytes: int = MAX_SNAPSHOT_BYTES,
        max_back_off_s: float = MAX_BACK_OFF_S,
    ) -> None:
        self._fetcher = Fetcher(url, key, timeout_s, max_bytes, "the feed's URL")
        self.name = self._fetcher.name
        self.due_at = 0.0  # on the monotonic clock
        self.body = b""  # of the last snapshot fetched
        self.every_s = self._back_off_s = every_s
        self._max_back_off_s = max(max_back_off_s, every_s)

    def poll(self) -> Snapshot | None:
        """The feed, or None if it has not changed."""
        started = monotonic()
        try:
            snapshot = self._fetcher.fetch(self._read)
        except FetchError as fault:
            self._back_off_s = min(2 * self._back_off_s, self._max_back_off_s)
            # The jitter keeps clients that failed together from returning together.
            wait_s = max(self._back_off_s * uniform(0.8, 1.0), self.every_s, fault.retry_after_s)
            self.due_at = monotonic() + wait_s
            raise
        self.due_at, self._back_off_s = started + self.every_s, self.every_s
        return snapshot

    def _read(self, body: bytes) -> Snapshot | None:
        if body and body == self.body:
            return None
        try:
            snapshot = decode(body, fetched_at=time())
        except UnusableError as fault:
            raise FetchError(f"the answer cannot be used: {fault}", lasting=True) from None
        if snapshot.time > time() + _MAX_AHEAD_S:
            raise FetchError("its header's time is in the future: its clock or this machine's is wrong")
        self.body = body
        return snapshot
