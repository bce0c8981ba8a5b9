"""The named features of a count in a window ahead. All but the lags are in riders."""

from collections.abc import Mapping

import numpy as np

from state.scoring.task import Floats

# Name -> values by series, or by (window ahead, series).
Columns = dict[str, Floats]

# In Poisson spreads. One freak count must not outweigh a day of ordinary ones.
LARGEST_DEPARTURE = 20.0
# Over how long a surprise is measured: the name, and the half-life in hours.
SPANS_H = {"last": 0.02, "30m": 0.5, "2h": 2.0, "8h": 8.0, "2d": 48.0}
_DAYS = {"like_day": "on the last day of its kind", "week_ago": "a week ago", "lately": "on recent like days"}
ECHOES = {
    **{name: f"in this window {when}" for name, when in _DAYS.items()},
    **{f"beside_{name}": f"in the windows beside this one {when}" for name, when in _DAYS.items()},
}
# Oldest first.
LAGS = {
    f"lag_{back}": f"The series' departure from its calendar {back} complete windows back, in Poisson spreads"
    for back in range(6, 0, -1)
}
CALENDAR = {
    "usual": "The calendar mean for the window",
    "windows_ahead": "1 for the window that starts now, up to 6",
}


def spans(prefix: str, counted: str) -> dict[str, str]:
    """The meanings of one count's surprises."""
    return {
        f"{prefix}_{name}": f"Extra riders if the count runs as far above usual as {counted} "
        + ("in the last window" if name == "last" else f"with a half-life of {name}")
        for name in SPANS_H
    }


def echoes(prefix: str, counted: str) -> dict[str, str]:
    return {
        f"{prefix}_{name}": f"Extra riders if the count runs as far above usual as {counted} {when}"
        for name, when in ECHOES.items()
    }


def extra_riders(usual: Floats, **surprises: Mapping[str, Floats]) -> Columns:
    """What each surprise, a share of its own usual count, would add to `usual`.

    >>> extra_riders(np.array([200.0]), entries={"2h": np.array([0.1])})
    {'entries_2h': array([20.])}
    """
    return {
        f"{prefix}_{name}": usual * share
        for prefix, shares in surprises.items()
        for name, share in shares.items()
    }


def of_series(columns: Mapping[str, Floats], series: np.ndarray) -> Columns:
    return {name: values[..., series] for name, values in columns.items()}


def scale_of(usual: Floats) -> Floats:
    """The spread of a Poisson count."""
    return np.sqrt(1 + usual)
