"""How a feed in process 0 asks other processes to read for it."""

import math
import time
from collections import deque
from collections.abc import Sequence
from typing import Any

from state.ordering.frames import Errand


class Errands:
    """The source sends them into the dataflow. Answers come back through here, as it has no loops."""

    def __init__(self, processes: Sequence[int]) -> None:
        self.processes = processes
        self._unsent: list[Errand] = []
        self._answers: deque[Any] = deque()
        self._open = 0
        # By the monotonic clock. Readers are asked many times a second, unless the flow is busy or stuck.
        self.asked_at = math.inf
        # An epoch has ended, and the engine has not called on the source since.
        self.is_held_back = False

    @property
    def is_waiting(self) -> bool:
        return self._open > 0

    def ask(self, process: int, request: Any) -> None:
        self._unsent.append(Errand(process, request))
        self._open, self.asked_at = self._open + 1, time.monotonic()

    def take_unsent(self) -> list[Errand]:
        unsent, self._unsent = self._unsent, []
        return unsent

    def deliver(self, answer: Any) -> None:
        self._answers.append(answer)

    def take_answers(self) -> list[Any]:
        answers = [self._answers.popleft() for _ in range(len(self._answers))]
        self._open -= len(answers)
        return answers
