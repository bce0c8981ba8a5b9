"""Mappings that change nothing, which is usually a slip of the pen."""

from collections.abc import Iterator, Sequence
from difflib import get_close_matches

from connectors.input_settings import InputSettings
from connectors.rows.kinds import INPUT_KINDS
from connectors.rows.layout import mapped_names, unused_names
from connectors.tables.block import Table, name_key
from connectors.tables.masking import shown_name


def idle_mappings(settings: InputSettings, tables: Sequence[tuple[str, Table]]) -> Iterator[str]:
    """A warning for each. Every table comes with the name of its file."""
    sections = [(settings.columns, "input", list(tables))]
    for entry in settings.files:
        matched = [pair for pair in tables if entry.matches(pair[0])]
        sections.append((entry.columns, f"input.files[{entry.match}]", matched))
        if tables and not matched and entry.match not in INPUT_KINDS:
            yield f"input.files: {entry.match!r} matches no input file, so its settings are not used"
    for columns, section, matched in sections:
        headers = [set(map(name_key, table.names)) for _, table in matched]
        for column, given in columns.items():
            names = mapped_names(given)
            if not matched or any(header.issuperset(map(name_key, names)) for header in headers):
                continue
            absent = next((n for n in names if not any(name_key(n) in keys for keys in headers)), names[0])
            unused = {
                name_key(name): shown_name(name)
                for file, table in matched
                for name in unused_names(table.names, settings.for_table(file))
            }
            close = get_close_matches(name_key(absent), unused, 1)
            hint = f"; did you mean {unused[close[0]]}?" if close else ""
            yield f"{section}.columns.{column} names {absent!r}, which no input has{hint}"
