"""One cell into one id, number or keyword."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from connectors.tables.block import name_key
from connectors.tables.limits import MAX_ID_CHARS

# TIDES, pandas, R, SQL and spreadsheets each have their way to write nothing.
MISSING = frozenset(
    ["", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NaT", "NULL", "null", "None", "\\N", "-"]
)
_PADDING = " \t\n\r\x00\xa0\u3000\u200b"
_WHOLE_WITH_POINT = re.compile(r"(-?\d+)[.,]0+")
_ROUNDED_BY_SPREADSHEET = re.compile(r"\d[.,]\d+[eE]\+\d+")
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]")
_GROUPED = re.compile(
    r"-?[1-9]\d{0,2}(?P<mark>[ ,.'\u2019])\d{3}((?P=mark)\d{3})*(?P<part>(?!(?P=mark))[.,]\d+)?"
)
_FRACTION = re.compile(r"\d+([.,])\d+")
_DOUBTFUL = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_ODD_SPACES = dict.fromkeys([0xA0, 0x1680, *range(0x2000, 0x200B), 0x202F, 0x205F, 0x3000], " ")
_UNSEEN = dict.fromkeys([0xAD, 0x200B, 0x200E, 0x200F, 0x2060, 0xFEFF])
_PLAIN_IDS = re.compile(r"[A-Za-z0-9_:/=|#@*+-]*")
_PLAIN_ID_BYTES = bytes(code for code in range(128) if _PLAIN_IDS.fullmatch(chr(code)))
_EXACT_FLOAT_LIMIT = 2**53
_MEMO_SIZE = 50_000
# Finer than any counter, and coarser than the noise that 32-bit floats and balancing leave.
_COUNT_DECIMALS = 4
_LOST_DIGITS = "is a rounded number, so digits of the id are lost; export the column as text"

SYNONYMS = {
    "Enter": "enter entry entrance transferentrance in on tapin tapon checkin board boarding",
    "Exit": "exit transferexit out off tapout tapoff checkout alight alighting",
    "bus": "bus trolleybus coach brt",
    "metro": "metro subway underground rail train tram lightrail mrt lrt",
    "true": "true yes 1",
    "false": "false no 0",
}
# The other fare actions of TIDES.
_NOT_TRAVEL = "unknownactiontype purchase add new capture extend combine void activate adjust other"


class CellError(ValueError):
    """Why a cell cannot be used, as words that follow its column's name. It never quotes the cell."""


class SetAside(CellError):
    """The row is sound but tells of no travel, so it does not count towards failing the run."""


class Memo(dict[Any, Any]):
    """A bounded cache whose hits cost no Python call. It also makes equal ids one object."""

    def __init__(self, convert: Callable[[Any], Any], size: int = _MEMO_SIZE) -> None:
        super().__init__()
        self._convert = convert
        self._size = size

    def __missing__(self, cell: Any) -> Any:
        if len(self) >= self._size:
            self.clear()
        value = self._convert(cell)
        if not isinstance(cell, str) or len(cell) <= MAX_ID_CHARS:
            self[cell] = value
        return value


def is_missing(cell: object) -> bool:
    if isinstance(cell, str):
        return cell.strip(_PADDING) in MISSING
    return cell is None or (isinstance(cell, float) and math.isnan(cell))


def exact_id(cell: object) -> str:
    if not isinstance(cell, str):
        raise CellError("is not text")
    if len(cell) > MAX_ID_CHARS:
        raise CellError(f"is longer than the limit of {MAX_ID_CHARS} characters")
    if not cell.isascii() and re.search("[\ud800-\udfff]", cell):
        raise CellError("is not valid Unicode")
    return cell


def plain_spaces(text: str) -> str:
    return text if text.isascii() else text.translate(_ODD_SPACES).translate(_UNSEEN)


def clean_id(cell: object) -> str:
    """An id as text. Leading zeros stay.

    >>> clean_id(" 007 "), clean_id("12.0"), clean_id(12.0), clean_id("12.10"), clean_id("NULL")
    ('007', '12', '12', '12.10', '')
    """
    if isinstance(cell, str) and _PLAIN_IDS.fullmatch(cell) and len(cell) <= MAX_ID_CHARS:
        return "" if cell in MISSING else cell
    if is_missing(cell):
        return ""
    if isinstance(cell, float):
        if abs(cell) > _EXACT_FLOAT_LIMIT:
            raise CellError(_LOST_DIGITS)
        return str(int(cell)) if cell.is_integer() else repr(cell)
    if isinstance(cell, list | dict):
        raise CellError("holds a list or an object, not one value")
    if isinstance(cell, bytes):
        cell = cell.decode() if cell.isascii() else cell.hex()
    text = exact_id(plain_spaces(str(int(cell) if isinstance(cell, int) else cell)).strip(_PADDING))
    if text in MISSING:
        return ""
    if "\ufffd" in text:
        raise CellError("has bytes that are not UTF-8; name the file's code page in input.encoding")
    if text.startswith('="') and text.endswith('"'):  # how exports make Excel keep leading zeros
        text = text[2:-1]
    if _ROUNDED_BY_SPREADSHEET.fullmatch(text):
        raise CellError(_LOST_DIGITS)
    if _SPREADSHEET_ERROR.fullmatch(text):
        raise CellError("is a spreadsheet error")
    whole = _WHOLE_WITH_POINT.fullmatch(text)
    return whole[1] if whole else unicodedata.normalize("NFC", text)


def are_clean_ids(cells: Sequence[Any]) -> bool:
    """Whether `clean_id` would change none of them. One test for a whole column."""
    try:
        joined = "".join(cells)
    except TypeError:
        return False
    lengths = set(map(len, cells)) - {0}
    return (
        joined.isascii()
        and not joined.encode().translate(None, _PLAIN_ID_BYTES)
        and (lengths.isdisjoint(map(len, MISSING)) or MISSING.intersection(cells) <= {""})
        and max(lengths, default=0) <= MAX_ID_CHARS
    )


def number(cell: object) -> float | None:
    """A number with either decimal mark, or None for an empty cell.

    >>> number("1,5"), number("1 234,5"), number("2e1"), number("")
    (1.5, 1234.5, 20.0, None)
    """
    if is_missing(cell):
        return None
    if isinstance(cell, str):
        cell = unicodedata.normalize("NFKC", cell.strip(_PADDING)).replace("\u2212", "-")
        grouped = _GROUPED.fullmatch(cell)
        # A lone point or comma is a decimal mark.
        if grouped and (grouped["part"] or grouped["mark"] not in ".," or cell.count(grouped["mark"]) > 1):
            cell = cell.replace(grouped["mark"], "")
        cell = cell.replace(",", ".").replace("_", "?")
    try:
        value = float(cell)  # type: ignore[arg-type]
    except (ValueError, TypeError, OverflowError):
        raise CellError("is not a number") from None
    if not math.isfinite(value):
        raise CellError("is not a number")
    return value


def whole_number(cell: object, low: int, high: int) -> int | None:
    value = number(cell)
    if value is None:
        return None
    if isinstance(cell, str) and (grouped := _GROUPED.fullmatch(cell.strip())) and abs(value) < 1000:
        # 1,234 is not whole unless the mark groups thousands, but 1,000 is whole either way.
        thousands = float(grouped[0].replace(grouped["mark"], ""))
        if value.is_integer() and thousands <= high:
            raise CellError(
                "could be units or thousands; export it ungrouped, or for a count set input.decimal_mark"
            )
        value = value if value.is_integer() else thousands
    if not value.is_integer() or not low <= value <= high:
        raise CellError(f"is not a whole number from {low} to {high:,}")
    return int(value)


def amount(cell: object, most: int, decimal_mark: str) -> float | None:
    """A count, which scaling or balancing may have left fractional.

    >>> amount("2,5", 900, ""), amount("1.234", 2000, ""), amount("1.234", 2000, ".")
    (2.5, 1234, 1.234)
    """
    value = number(cell)
    if value is None:
        return None
    if isinstance(cell, str) and (grouped := _GROUPED.fullmatch(cell.strip())) and 0 < value < 1000:
        thousands = float(grouped[0].replace(grouped["mark"], ""))
        if grouped["mark"] != decimal_mark and (decimal_mark or thousands <= most):
            value = thousands if decimal_mark else whole_number(cell, 0, most) or 0
    value = round(value, _COUNT_DECIMALS)
    if not 0 <= value <= most:
        raise CellError("is negative" if value < 0 else f"is above the limit of {most:,}")
    return int(value) if value == int(value) else value


def doubtful_mark(cell: object) -> str:
    """The mark of a number such as 1.234, which may group thousands or not."""
    found = _DOUBTFUL.fullmatch(cell.strip()) if isinstance(cell, str) else None
    return found[1] if found else ""


def decimal_mark(cells: Iterable[object]) -> str:
    """The mark that these numbers agree on, if they show one.

    >>> decimal_mark(["1.234", "0.5"]), decimal_mark(["2.000", "17"]), decimal_mark(["1.234", "17"])
    ('.', ',', '')
    """
    texts = {cell.strip() for cell in cells if isinstance(cell, str)}
    marks = {found[1] for text in texts if (found := _FRACTION.fullmatch(text)) and not doubtful_mark(text)}
    # What writes 17 with no decimals does not end its decimals in a zero.
    has_bare = any(text.isdecimal() and 0 < len(text.lstrip("0")) < 4 for text in texts)
    for text in texts if not marks else ():
        grouped = _GROUPED.fullmatch(text)
        is_sure = grouped and (not doubtful_mark(text) or (has_bare and text.endswith("0")))
        if grouped and is_sure and grouped["mark"] in ".,":
            marks.add("," if grouped["mark"] == "." else ".")
    return marks.pop() if len(marks) == 1 else ""


def ungrouped(text: str) -> str:
    """An id that a spreadsheet has taken for a number, and saved as 1,669,531."""
    grouped = _GROUPED.fullmatch(text)
    return text.replace(grouped["mark"], "") if grouped and not grouped["part"] else text


def degrees(cell: object, limit: int) -> float | None:
    value = number(cell)
    if value is not None and abs(value) > limit:
        raise CellError(f"is not from -{limit} to {limit} degrees")
    return value


def gauge(cell: object, low: int, high: int) -> float | None:
    value = number(cell)
    if value is not None and not low <= value <= high:
        raise CellError(f"is not from {low} to {high}")
    return value


def plain_numbers(cells: Sequence[Any], low: int, high: int) -> list[float] | None:
    """A whole column at once, if `degrees` would find nothing to tidy or refuse."""
    try:
        values = list(map(float, cells))
    except (ValueError, TypeError, OverflowError):
        return None
    is_plain = not any(isinstance(cell, str) and "_" in cell for cell in cells)
    return (
        values
        if is_plain and math.isfinite(sum(values)) and low <= min(values) <= max(values) <= high
        else None
    )


def keyword_reader(column: str, words: Sequence[str]) -> Callable[[object], str | None]:
    meanings = {synonym: word for word in words for synonym in SYNONYMS.get(word, word).split()}
    remedy = f"say what it means under input.values.{column}"

    def keyword(cell: object) -> str | None:
        key = name_key(clean_id(cell))
        if not key or key in meanings:
            return meanings.get(key)
        if column == "fare_action" and key in _NOT_TRAVEL.split():
            raise SetAside(f"is neither a tap-on nor a tap-off; if it is one, {remedy}")
        raise CellError(f"is not {' or '.join(words)}; {remedy}")

    return keyword


def network_spellings(ids: Iterable[str]) -> dict[str, str]:
    """The network's own id for each way that a spreadsheet may have saved it: 0012 for 12."""
    ids = set(ids)
    spellings: dict[str, str] = {}
    for known in sorted(ids):
        if not known.isascii():
            spellings.setdefault(plain_spaces(known), known)
        short = known.lstrip("0") or "0"
        if known.isdigit():
            spellings[short] = "" if short in spellings else known
    return {short: known for short, known in spellings.items() if known} | {known: known for known in ids}
