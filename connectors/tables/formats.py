"""Opens a table by what its bytes are, whatever its name says."""

from collections.abc import Collection, Sequence

from connectors.input_settings import TableSettings
from connectors.tables.block import Table
from connectors.tables.delimited import DelimitedTable
from connectors.tables.json_lines import JsonTable, json_shape
from connectors.tables.other_formats import refuse_other_bytes, refuse_other_text
from connectors.tables.sources import ZIP_MAGIC, Source
from connectors.tables.text import Text
from state.errors import RidecastError

_DEFAULTS = TableSettings()


def is_workbook(source: Source) -> bool:
    return "xl/workbook.xml" in source.archive_names()


def open_tables(
    source: Source,
    known: Collection[str],
    settings: TableSettings = _DEFAULTS,
    timezone: str = "",
    *,
    short_rows: bool = False,
) -> Sequence[Table]:
    """One table, or one for each sheet. `known` has the `name_key` of each column worth reading."""
    head = source.head()
    if head.startswith(b"PAR1"):
        from connectors.tables.parquet import ParquetTable

        return [ParquetTable(source, known)]
    if head.startswith(ZIP_MAGIC):
        if not is_workbook(source):
            raise RidecastError(f"{source.name}: is an archive where a table was expected. Unpack it.")
        from connectors.tables.workbook import open_sheets

        return open_sheets(source, known)
    refuse_other_bytes(source.name, head)
    text = Text(source, settings.encoding, timezone)
    start = next(text.chunks(), b"").decode(errors="replace")
    refuse_other_text(source.name, start)
    if shape := json_shape(start):
        return [JsonTable(text, is_array=shape == "array")]
    return [DelimitedTable(text, known, settings.delimiter, short_rows)]
