"""What the metro benchmarks share."""

from collections.abc import Iterable, Iterator
from datetime import date
from typing import Any

import numpy as np

from replay.metro.journeys import Journeys
from state.calendar import DAY_S
from state.context import Context
from state.events import Tap
from state.metro.stage import MetroStage
from state.metro.windows import WINDOW_S
from state.network import Network
from state.outbox import Outbox
from state.scoring.task import Floats
from state.settings import Settings

HANGZHOU = Settings(timezone="Asia/Shanghai", holidays=(date(2019, 1, 1),))
HANGZHOU_SCORED_FROM = date(2019, 1, 21)


class Driver:
    """Feeds the flow's stage taps that are in order, and its ticks, without a dataflow."""

    def __init__(self, settings: Settings, network: Network) -> None:
        self.stage, self.out = MetroStage(Context(settings, network)), Outbox()
        self._next_tick = 0.0

    def feed(self, taps: Iterable[Tap]) -> Iterator[dict[str, Any]]:
        """Yields the records on `metro`."""
        stage, out = self.stage, self.out
        for tap in taps:
            self._next_tick = self._next_tick or (tap.time // stage.tick_s + 1) * stage.tick_s
            while self._next_tick <= tap.time:
                out.now = self._next_tick
                stage.on_tick(out)
                self._next_tick += stage.tick_s
                yield from out.records("metro")
                out.published.clear()
            out.now = tap.time
            stage.on_message(tap, out)


def exit_counts(truths: list[Journeys]) -> Floats:
    """By (window, station), over consecutive days."""
    start = truths[0].origin_time
    counts = np.zeros((len(truths) * DAY_S // WINDOW_S, len(truths[0].layout.stations)))
    for day in truths:
        window = ((day.origin_time - start + day.exit_second) // WINDOW_S).astype(int)
        within = window < len(counts)
        np.add.at(counts, (window[within], day.riders.destination[within]), 1)
    return counts
