"""The report's charts, as SVG that needs no script."""

import io
import math
import warnings
from typing import Any, NamedTuple

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ridecast.text import printable

SERVED, BASELINE, OTHER_RUN = "#0b6bcb", "#8a94a0", "#c2570c"
_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "ridecast",
    "text.parse_math": False,
    "font.family": "sans-serif",
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#b8c0c9",
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#eceff2",
    "legend.frameon": False,
}
_MOST_TICKS = 6
_LONGEST_LABEL = 12
_LONGEST_BAR_LABEL = 16


class Series(NamedTuple):
    name: str
    colour: str
    values: list[float | None]


def line_chart(labels: list[str], series: list[Series], unit: str) -> str:
    with matplotlib.rc_context(_STYLE):
        axes = _axes()
        for name, colour, values in reversed(series):
            marker = "o" if len(values) - values.count(None) <= 31 else None
            axes.plot(
                _filled(values),
                color=colour,
                label=printable(name),
                marker=marker,
                markersize=3.5,
                linewidth=1.8,
            )
        # Long labels, such as the names of stops, need more room.
        step = math.ceil(len(labels) / (_MOST_TICKS if max(map(len, labels)) < 10 else 4))
        axes.set_xticks(range(0, len(labels), step), [_short(label) for label in labels[::step]])
        lowest = min((value for one in series for value in one.values if value is not None), default=0)
        axes.set_ylim(min(lowest * 1.08, 0), (axes.get_ylim()[1] or 1) * 1.08)
        axes.set_ylabel(printable(unit))
        return _svg(axes)


def bar_chart(labels: list[str], series: list[Series], unit: str) -> str:
    with matplotlib.rc_context(_STYLE):
        axes, height = _axes(left=0.26), 0.8 / len(series)
        for place, (name, colour, values) in reversed(list(enumerate(series))):
            rows = [row - 0.4 + height * (place + 0.5) for row in range(len(labels))]
            axes.barh(rows, _filled(values), height, color=colour, label=printable(name))
        axes.set_yticks(range(len(labels)), [_short(label, _LONGEST_BAR_LABEL) for label in labels])
        axes.invert_yaxis()
        axes.set_xlabel(printable(unit))
        return _svg(axes)


def calibration_chart(rows: list[dict[str, float]]) -> str:
    with matplotlib.rc_context(_STYLE):
        axes = _axes()
        axes.plot([0, 1], [0, 1], color=BASELINE, linestyle="--", linewidth=1, label="perfect")
        said, observed = ([row[name] for row in rows] for name in ("predicted", "observed"))
        axes.plot(said, observed, color=SERVED, marker="o", markersize=4, label="ours")
        axes.set(xlabel="probability given", ylabel="share that came true")
        return _svg(axes)


def _axes(left: float = 0.16) -> Axes:
    return Figure(figsize=(4.4, 2.8)).add_axes((left, 0.16, 0.94 - left, 0.72))


def _filled(values: list[float | None]) -> list[float]:
    return [math.nan if value is None else value for value in values]


def _short(label: str, longest: int = _LONGEST_LABEL) -> str:
    label = printable(label)
    return label if len(label) <= longest else label[: longest - 1] + "…"


def _svg(axes: Axes) -> str:
    axes.legend(loc="lower left", bbox_to_anchor=(-0.02, 1), ncols=3, reverse=True, columnspacing=1)
    text, figure = io.StringIO(), axes.get_figure(root=True)
    assert figure
    with warnings.catch_warnings():
        # The browser draws the text, so a glyph that matplotlib's font lacks does not matter.
        warnings.filterwarnings("ignore", "Glyph")
        figure.savefig(text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return text.getvalue()[text.getvalue().index("<svg") :]
