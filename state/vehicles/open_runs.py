"""The lines and open runs of one shard, and their limits."""

from state.context import Context
from state.stored import stored
from state.transit.runs import LineKey, RunKey
from state.vehicles.index import StopLinkIndex
from state.vehicles.line import Line
from state.vehicles.partitioner import FIRST_SHARDS, MAX_LINES
from state.vehicles.planning import scheduled_places
from state.vehicles.rows import NEW_LINE, start_figures
from state.vehicles.run import Run

MAX_RUNS_ON_LINE = 200
MAX_RUNS = 6_000
_IDLE_LINE_S = 90 * 86_400
# Line numbers are kept in 32-bit floats.
_LINE_NUMBERS = 2**24


@stored("vehicles.open_runs")
class OpenRuns:
    def __init__(self, index: StopLinkIndex, context: Context) -> None:
        self.lines: dict[LineKey, Line] = {}
        # By number, oldest first.
        self.runs: dict[int, tuple[Line, Run]] = {}
        self._index, self._context = index, context
        self._lines_started = self._runs_started = 0

    def add_line(self, key: LineKey) -> Line:
        self._lines_started += 1
        row = self._index.lines.take()
        self._index.lines.table[row] = NEW_LINE[0]
        line = self.lines[key] = Line(key, self._lines_started % _LINE_NUMBERS, row, self._context)
        return line

    def in_the_way(self, line: Line) -> tuple[Line, Run] | None:
        """The run that must close before another can start on this line, if there is one."""
        if len(line.runs) >= MAX_RUNS_ON_LINE:
            return line, next(iter(line.runs.values()))
        return next(iter(self.runs.values())) if len(self.runs) >= MAX_RUNS else None

    def start(self, line: Line, key: RunKey, scheduled_key: RunKey) -> Run:
        context = self._context
        schedule = context.network.timetable.run(context.calendar, *scheduled_key)
        places = scheduled_places(schedule) if schedule else []
        self._runs_started += 1
        run = Run(key, self._runs_started, self._index.runs.take(), schedule, places, line.free_column())
        start_figures(self._index.runs.table, run.row, run.column, context.settings.arrivals.gamma)
        line.runs[key], self.runs[run.number] = run, (line, run)
        return run

    def follow_pattern(self, run: Run, trip_id: str) -> None:
        if not run.schedule and not (run.pattern and run.pattern.trip_id == trip_id):
            context = self._context
            # A trip that repeats needs a start, and any will do.
            run.pattern = context.network.timetable.run(context.calendar, run.key[0], trip_id, "00:00:00")
            run.scheduled_places = scheduled_places(run.pattern) if run.pattern else []

    def remove(self, line: Line, run: Run) -> None:
        del line.runs[run.key], self.runs[run.number]

    def forget_idle_lines(self, now: float) -> None:
        """Call when no prediction waits for a run that has closed."""
        idle = sorted((line for line in self.lines.values() if not line.runs), key=lambda line: line.seen_at)
        for line in idle:
            if len(self.lines) > MAX_LINES // FIRST_SHARDS or line.seen_at < now - _IDLE_LINE_S:
                del self.lines[line.key]
