"""Why a table cannot be read as it is, and the mapping that may mend that."""

from connectors.guessing.draft import Draft
from connectors.guessing.kind import guess
from connectors.guessing.sample import Values, read_sample
from connectors.guessing.stub import flow_text
from connectors.reading import Reading
from connectors.rows.kinds import TAPS
from connectors.rows.layout import find_layout, mapped_names, missing_columns
from connectors.tables.block import Table
from connectors.tables.masking import looks_like_moment, shown_name
from connectors.tables.sources import Source
from state.errors import RidecastError

PLACEHOLDER = "YOUR_COLUMN"
WRITE_IT = "`ridecast check --write-config` saves that"
_NAMES_SHOWN = 25
_WIDE = {"zones": "station or zone", "times": "hour or date"}


class UnknownTableError(RidecastError):
    """`draft` is a mapping that may make the table known."""

    def __init__(self, table: Table, source: Source, problem: str, draft: Draft | None) -> None:
        super().__init__(f"{table.name}: {problem}")
        self.table, self.source, self.draft = table, source, draft

    @property
    def is_guessed(self) -> bool:
        draft = self.draft
        return bool(draft and draft.kind and ("wide" in draft.options or not draft.missing()))

    @property
    def is_near_miss(self) -> bool:
        """Whether it has enough columns of ours, by name, that it is meant as input."""
        draft = self.draft
        if not draft or not draft.kind:
            return False
        telling = {*(name for choice in draft.kind.required for name in choice), *draft.kind.marks}
        return len(telling & draft.given.keys()) >= 2 or (not draft.missing() and bool(draft.given))


def _is_data(values: Values) -> bool:
    """Whether the column's name is like its cells, and so is just the first of them."""
    name = values.name
    if values.shape in ("moment", "clock", "date"):
        return name[:1].isdigit()
    return not values.cells and (looks_like_moment(name) or name.replace(".", "", 1).isdigit())


def unrecognised(table: Table, reading: Reading, source: Source) -> UnknownTableError:
    return UnknownTableError(table, source, *_problem(table, reading))


def _problem(table: Table, reading: Reading) -> tuple[str, Draft | None]:
    names, settings = table.names, reading.settings
    if not any(names):
        return "is empty.", None
    if not all(name.isprintable() and "\ufffd" not in name for name in names):
        return "is not a table of readable text. If it is in a legacy code page, set input.encoding.", None
    sample = read_sample(table)
    if any(map(_is_data, sample)):
        # The first row may hold a card id, so it is not shown.
        return "has no header row with known column names. Add a row that names them.", None
    draft = guess(sample, reading)
    listed = ", ".join(shown_name(name) for name in names[:_NAMES_SHOWN] if name)
    listed += f" and {len(names) - _NAMES_SHOWN} more" * (len(names) > _NAMES_SHOWN)
    if draft.obstacle:
        return f"{draft.obstacle}. It has {listed}.", None
    if draft.kind is None:
        return (
            "has none of the columns that mark taps, rides, stop visits, positions or pick-ups. "
            f"It has {listed}. Set input.kind, and name its columns under input.columns in the configuration."
        ), None
    if wide := draft.options.get("wide"):
        problem = f"has one column of counts for each {_WIDE[wide]}, which must be unpivoted"
        return f"{problem}. It has {listed}. Set `wide: {wide}` under input; {WRITE_IT}.", draft
    present = [*find_layout(names, settings), *settings.defaults]
    missing = missing_columns(draft.kind, present, is_stated=True)
    if draft.kind is TAPS and "fare_action" in draft.guessed:
        missing = [*missing, "fare_action"]
    lacks = f"it lacks {', '.join(missing)}" if missing else "it lacks a column that marks it so"
    problem = f"looks like {draft.kind.name.replace('_', ' ')}. As {draft.kind.name}, {lacks}"
    return f"{problem}. It has {listed}. {_remedy(draft, missing)}", draft


def _remedy(draft: Draft, missing: list[str]) -> str:
    for column in (name for choice in missing for name in choice.split(" or ")):
        if mapped := mapped_names(draft.settings.columns.get(column, ())):
            return f"input.columns.{column} names {' and '.join(map(repr, mapped))}, which is not there."
    columns = {choice.split()[0]: PLACEHOLDER for choice in draft.missing()} | draft.entries().get(
        "columns", {}
    )
    if not columns:
        return f"If that is what it holds, set input.kind to {draft.kind.name if draft.kind else ''}."
    examples = ", ".join(f"`{column}: {flow_text(given)}`" for column, given in columns.items())
    remedy = f"Name yours under input.columns in the configuration, such as {examples}"
    remedy += "." if draft.missing() else f"; {WRITE_IT}."
    if "fare_action" in columns:
        remedy += " If every tap is a tap-on, set input.defaults.fare_action to Enter."
    return remedy
