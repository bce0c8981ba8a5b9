"""Text for a terminal."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence

# Control characters, and those that reorder a line.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_LISTED_CHOICES = 20


def printable(text: str) -> str:
    """Text from a feed, with whatever a terminal would act on spelled out."""
    return _UNPRINTABLE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def suggestion(given: str, choices: Iterable[str]) -> str:
    """The end of an error message: the nearest choice, or all of them if they are few."""
    by_lower = {choice.lower(): choice for choice in choices}
    if close := difflib.get_close_matches(given.lower(), by_lower, n=1):
        return f"; did you mean {by_lower[close[0]]}?"
    return f"; choose from {', '.join(by_lower.values())}" if len(by_lower) <= _LISTED_CHOICES else ""


def number(value: float | None) -> str:
    """About three significant figures, never in exponent form."""
    if value is None:
        return "-"
    size = abs(value)
    if 0 < size < 0.0005:
        return f"{value:.5f}"
    return f"{value:,.{0 if size >= 100 else 1 if size >= 10 else 2 if size >= 1 else 3}f}"


def width(text: str) -> int:
    return sum(1 + (unicodedata.east_asian_width(char) in "WF") for char in text)


def table(rows: Sequence[Sequence[str]], text_columns: int = 1) -> str:
    """Aligned columns: the first `text_columns` to the left, and the rest to the right."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(width, column)) for column in zip(*cells, strict=True)]

    def padded(column: int, cell: str) -> str:
        space = " " * (widths[column] - width(cell))
        return cell + space if column < text_columns else space + cell

    return "\n".join("  ".join(padded(n, cell) for n, cell in enumerate(row)).rstrip() for row in cells)
