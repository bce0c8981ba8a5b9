"""Work done by a forked copy of this process, which sees its memory as it was at that moment."""

import gc
import os
import pickle
import signal
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Generic, NoReturn, TypeVar

from state.errors import RidecastError

Result = TypeVar("Result")
# Where cores are short, the copy gives way to the process that made it.
_NICENESS = 5


class ForkedWork(Generic[Result]):
    """Once `is_done`, it has a `result` or a `fault`. Where no copy can be made, the work is done at once."""

    def __init__(self, work: Callable[[], Result]) -> None:
        self.result: Result | None = None
        self.fault, self.is_done = "", False
        self._pid, self._reaping = 0, threading.Lock()
        reader, writer = os.pipe()
        try:
            with warnings.catch_warnings():
                # They are about locks that other threads hold, and the copy takes none.
                warnings.simplefilter("ignore")
                self._pid = os.fork()
        except OSError:
            os.close(reader)
            self.result, self.fault = _outcome(work)
            self.is_done = True
        else:
            if not self._pid:
                _work_as_copy(work, writer)
            threading.Thread(target=self._collect, args=(reader,), daemon=True).start()
        os.close(writer)

    def cancel(self) -> None:
        with self._reaping:
            if not self.is_done:
                os.kill(self._pid, signal.SIGKILL)

    def _collect(self, reader: int) -> None:
        with os.fdopen(reader, "rb") as pipe:
            answer = pipe.read()
        with self._reaping:
            if status := os.waitstatus_to_exitcode(os.waitpid(self._pid, 0)[1]):
                self.fault = f"the process that writes it stopped with status {status}"
            else:
                self.result, self.fault = pickle.loads(answer)
            self.is_done = True


def _outcome(work: Callable[[], Result]) -> tuple[Result | None, str]:
    try:
        return work(), ""
    except RidecastError as fault:
        return None, str(fault)
    except Exception as error:
        return None, repr(error)


def _work_as_copy(work: Callable[[], Result], writer: int) -> NoReturn:
    status = 1
    try:
        gc.disable()
        with suppress(OSError):
            os.nice(_NICENESS)
        for stopping in signal.SIGINT, signal.SIGTERM:
            signal.signal(stopping, signal.SIG_IGN)
        # It must not hold the run's locks and sockets if the run is killed.
        for name in os.listdir("/dev/fd"):  # noqa: PTH208 (numbers, not paths)
            if int(name) != writer:
                with suppress(OSError):
                    os.close(int(name))
        # So that a stray print cannot reach a file that takes one of those numbers.
        for _ in range(3):
            os.open(os.devnull, os.O_RDWR)
        with os.fdopen(writer, "wb") as pipe:
            pickle.dump(_outcome(work), pipe)
        status = 0
    finally:
        os._exit(status)
