"""The open scores of format 1."""

from state.context import Context
from state.scoring.task import SERVED, task_named
from state.stored.format_1.old import Old, converter

_NOW_AUTO = {"metro_flows": "pool", "trip_headways": "leading_model"}


@converter("scoring.tally")
def _tally(tally: Old, context: Context) -> Old:
    """The served model was filed under its own name, and was always the task's first."""
    served = _NOW_AUTO.get(tally.task.name) or task_named(tally.task.name).models[0]
    for table in ("_sums", "_bins"):
        filed = getattr(tally, table).items()
        setattr(tally, table, {(n, SERVED if name == served else name): sums for (n, name), sums in filed})
    return tally
