"""Where a run's CPU time goes: python -m benchmarks.profiling run ARGUMENTS prints it by step, as JSON."""

import json
import signal
import sys
import time
from collections import Counter
from types import FrameType

from benchmarks.support import Bench, Table

_SAMPLE_S = 0.005
_REST = "The engine, and all else"
# By a function on the stack, as the end of its file's path and its name. The innermost decides.
_STEPS = {
    ("importlib._bootstrap>", "_find_and_load"): "Starting",
    ("numba/core/dispatcher.py", "compile"): "Starting",
    ("ridecast/config.py", "load_context"): "Starting",
    ("connectors/inputs.py", "open_inputs"): "Reading",
    ("connectors/source.py", "next_batch"): "Reading",
    ("ordering/sequencer.py", "take"): "Ordering",
    ("operators/stages.py", "_route"): "Routing",
    ("columns/records.py", "encoded"): "Encoding",
    ("operators/hosting.py", "encode_record"): "Encoding",
    ("connectors/sink.py", "_guarded"): "Writing",
}


def profile(bench: Bench, data: str, *arguments: object) -> Table:
    """Of one more run of `ridecast` with these arguments, in one process."""
    spent = Counter(
        json.loads(bench.python("-m", "benchmarks.profiling", *arguments).stdout.splitlines()[-1])
    )
    shares = {step: round(100 * seconds / spent.total()) for step, seconds in spent.most_common()}
    rows = [[step, share] for step, share in shares.items() if share]
    return Table("Where the time goes", data, ["Step", "% of CPU time"], rows)


def _step(frame: FrameType | None) -> str:
    while frame:
        path, function = frame.f_code.co_filename, frame.f_code.co_name
        if path.endswith("ordering/shard.py") and function == "run":
            return f"Stage `{frame.f_locals['self']._type.name}`"
        for (ending, name), step in _STEPS.items():
            if function == name and path.endswith(ending):
                return step
        frame = frame.f_back
    return _REST


def _main() -> None:
    spent, sampled_at = Counter(Starting=time.process_time()), time.process_time()

    def sample(_signal: int, frame: FrameType | None) -> None:
        # A long compiled call holds the signal back, so each sample stands for the time since the last.
        nonlocal sampled_at
        spent[_step(frame)] += time.process_time() - sampled_at
        sampled_at = time.process_time()

    signal.signal(signal.SIGPROF, sample)
    signal.setitimer(signal.ITIMER_PROF, _SAMPLE_S, _SAMPLE_S)
    from ridecast.cli import main

    status = main(sys.argv[1:])
    signal.setitimer(signal.ITIMER_PROF, 0)
    print(json.dumps(spent))
    sys.exit(status)


if __name__ == "__main__":
    _main()
