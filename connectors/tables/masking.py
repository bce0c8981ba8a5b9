"""How input is quoted in a message. A card id can be anywhere in a broken row, so the rule is to hide."""

import re

from state.events import Rejection

HIDDEN = "***"
_OUTLINE_CHARS = 200
_CLOCK = r"\d{1,3}:\d\d(:\d\d([.,]\d{1,9})?)?( ?[A-Za-z]{1,4})?([+-]\d\d:?\d\d)?"
_DATE = r"\d{1,4}([-/.]\d{1,2}[-/.]|[- ][A-Za-z]{3,9}[- ])\d{1,4}"
_MOMENT = re.compile(rf"{_DATE}([T ]{_CLOCK})?|{_CLOCK}")
_WORDS_OR_SMALL_NUMBER = re.compile(r"[^\d]{0,32}|-?\d{1,3}([.,]\d)?")
_HEXADECIMAL = re.compile(r"[A-Fa-f]{8,}")
_WORD = re.compile(r"[^\W\d_]{4}.*[\W_]|[\W_].*[^\W\d_]{4}")
_LONGEST_NAME = 120
_CONTENT = re.compile(r"""[^ \t,;|:"'{}\[\]./-]""")


def outline(text: str) -> str:
    """The punctuation of a line and nothing else.

    >>> outline('{"card": "4411", "stop')
    '{"****": "****", "****'
    """
    return _CONTENT.sub("*", text[:_OUTLINE_CHARS])


def malformed(reason: str, text: str) -> Rejection:
    return Rejection(reason, outline(text))


def looks_like_moment(text: str) -> bool:
    return bool(_MOMENT.fullmatch(text))


def shown_name(name: str) -> str:
    """A column's name. It may be a cell of data, if the header is missing."""
    digits = len(re.findall(r"\d", name))
    is_words = digits <= 1 or (digits <= 4 and _WORD.search(name) and not _HEXADECIMAL.search(name))
    is_plain = name.isprintable() and len(name) <= _LONGEST_NAME and not _HEXADECIMAL.fullmatch(name)
    return name if is_words and is_plain else shown(name)


def is_short_number(text: str) -> bool:
    """Such as seconds into the day."""
    return bool(re.fullmatch(r"-?\d{1,6}([.,]\d{1,6})?", text))


def shown(cell: object) -> str:
    """A cell that was not understood: itself if it is words, a small number or a date, else its outline."""
    if isinstance(cell, list | dict):
        return HIDDEN
    text = str(cell).strip()
    is_harmless = looks_like_moment(text) or _WORDS_OR_SMALL_NUMBER.fullmatch(text)
    return text if is_harmless and text.isprintable() and not _HEXADECIMAL.search(text) else outline(text)
