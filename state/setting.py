"""How a setting is declared. The configuration loader and its reference page both read this."""

from dataclasses import field
from typing import TypeVar

T = TypeVar("T")


def setting(
    default: T, doc: str, *, low: float | None = None, high: float | None = None, shapes_state: bool = False
) -> T:
    """A dataclass field with its meaning and inclusive bounds.

    `shapes_state` marks a setting that cannot change once a state folder exists.
    """
    metadata = {"doc": doc, "low": low, "high": high, "shapes_state": shapes_state}
    if isinstance(default, dict):
        return field(default_factory=default.copy, metadata=metadata)  # type: ignore[return-value]
    return field(default=default, metadata=metadata)
