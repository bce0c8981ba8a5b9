"""Opens a table by what its bytes are, whatever its name says."""

from collections.abc import Collection, Sequence

from connectors.input_settings import TableSettings
from connectors.tables.block import Table
from connectors.tables.delimited import DelimitedTable
from connectors.tables.json_lines import JsonTable, json_shape
from connectors.tables.sources import ZIP_MAGIC, Source
from connectors.tables.text import Text
from state.errors import RidecastError

_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as xlsx or CSV",
    b"\x28\xb5\x2f\xfd": "compressed with zstd. Unpack it, or use gzip",
    b"7z\xbc\xaf": "a 7z archive. Unpack it, or use zip",
    b"%PDF": "a PDF document, not a table",
    b"SQLite format": "an SQLite database. Export the table as CSV",
    b"ARROW1": "an Arrow file. Save it as Parquet",
    b"version https://git-lfs": "a Git LFS pointer. Fetch the data with `git lfs pull`",
    b"<?xml": "XML. Save the table as CSV, Parquet, JSON Lines or xlsx",
    b"<!DOCTYPE": "a web page, perhaps from a failed download",
    b"<html": "a web page, perhaps from a failed download",
}
_DEFAULTS = TableSettings()


def is_workbook(source: Source) -> bool:
    return "xl/workbook.xml" in source.archive_names()


def open_tables(
    source: Source, known: Collection[str], settings: TableSettings = _DEFAULTS, timezone: str = ""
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
    for magic, what in _UNSUPPORTED.items():
        if head.startswith(magic):
            raise RidecastError(f"{source.name}: is {what}.")
    if head[257:262] == b"ustar":
        raise RidecastError(f"{source.name}: is a tar archive. Unpack it, or use zip.")
    text = Text(source, settings.encoding, timezone)
    start = next(text.chunks(), b"").decode(errors="replace")
    if shape := json_shape(start):
        return [JsonTable(text, is_array=shape == "array")]
    return [DelimitedTable(text, known, settings.delimiter)]
