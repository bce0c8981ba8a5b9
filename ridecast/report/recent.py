"""The last day's scores, for live displays."""

import threading
from typing import Any

from ridecast.report.summary import Report, summarise
from ridecast.report.totals import add_up
from state.calendar import DAY_S


class RecentScores:
    """One thread may add while others ask for the report. A repeated record counts once."""

    def __init__(self) -> None:
        self._windows: dict[float, dict[str, dict[str, Any]]] = {}
        self._report: Report | None = None
        self._lock = threading.Lock()

    def add(self, record: dict[str, Any]) -> None:
        with self._lock:
            start, self._report = record["window_start"], None
            is_new = start not in self._windows
            self._windows.setdefault(start, {})[record["id"]] = record
            if is_new:
                oldest = max(self._windows) - DAY_S
                self._windows = {at: records for at, records in self._windows.items() if at > oldest}

    def report(self) -> Report:
        with self._lock:
            if self._report is None:
                self._report = summarise(
                    add_up(r for records in self._windows.values() for r in records.values())
                )
            return self._report
