"""Which alerts a dispatcher has taken up. Every browser on the server sees the same."""

import threading

from ridecast.outputs import Record

_MOST = 20_000


class Acknowledgements:
    """They are kept in memory only: after a restart an open alert asks for attention again."""

    def __init__(self) -> None:
        self._at: dict[tuple[str, float], float] = {}
        self._lock = threading.Lock()

    def set(self, alert: Record, at: float | None) -> None:
        """None takes it back."""
        with self._lock:
            if at is None:
                self._at.pop(_key(alert), None)
                return
            self._at.setdefault(_key(alert), at)
            if len(self._at) > _MOST:
                del self._at[next(iter(self._at))]

    def time_of(self, alert: Record) -> float | None:
        return self._at.get(_key(alert))


def _key(alert: Record) -> tuple[str, float]:
    return alert["alert_id"], alert["opened_at"]
