"""Tables sent as the difference from those that a browser has."""

import secrets
from collections.abc import Mapping
from typing import Any, NamedTuple

# Enough for every browser's last answer, as snapshots are at least half a second apart.
_REMEMBERED = 40

# Name -> key -> row. A row is a named tuple.
Tables = Mapping[str, Mapping[str, NamedTuple]]


class Snapshots:
    def __init__(self) -> None:
        self._kept: dict[str, Tables] = {}

    def keep(self, tables: Tables) -> str:
        """The tag by which a browser says what it has."""
        tag = secrets.token_hex(6)
        self._kept[tag] = tables
        if len(self._kept) > _REMEMBERED:
            del self._kept[next(iter(self._kept))]
        return tag

    def has(self, tag: str) -> bool:
        return tag in self._kept

    def changes(self, since: str, tag: str) -> dict[str, Any]:
        """Everything, if `since` is not remembered."""
        old, new = self._kept.get(since), self._kept[tag]
        tables = {name: _difference(old[name] if old else {}, rows) for name, rows in new.items()}
        return {"tag": tag, "is_whole": old is None, "tables": tables}


def _difference(old: Mapping[str, NamedTuple], new: Mapping[str, NamedTuple]) -> dict[str, Any]:
    """A row of which little has changed is sent as those cells alone, by their place in `fields`."""
    rows: dict[str, object] = {}
    for key, row in new.items():
        if (before := old.get(key)) is None:
            rows[key] = tuple(row)
        elif before is not row and before != row:
            cells = {
                str(n): cell for n, (cell, was) in enumerate(zip(row, before, strict=True)) if cell != was
            }
            rows[key] = cells
    fields = next(iter(new.values()))._fields if rows else ()
    return {"fields": fields, "rows": rows, "removed": [key for key in old if key not in new]}
