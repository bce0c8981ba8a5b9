"""Waits, utilisation and empty trips against fleet size."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from replay.dispatch.fleet import Outcome
from replay.dispatch.study import PERFECT, PROACTIVE, REACTIVE, STAND_BY

# Okabe and Ito's colours, and markers, so that the lines differ in any print.
_STYLES = {
    REACTIVE: ("#D55E00", "s-"),
    STAND_BY: ("#E69F00", "^-"),
    PROACTIVE: ("#0072B2", "o-"),
    PERFECT: ("#555555", ".--"),
}
_PANELS = {
    "mean_wait_s": "Mean wait (s)",
    "p95_wait_s": "95th-percentile wait (s)",
    "utilisation": "Time spent carrying riders",
    "empty_trips": "Empty trips",
}


def plot_study(
    path: Path,
    title: str,
    outcomes: Mapping[str, Sequence[Outcome]],
    travel_s: float,
    target: tuple[str, float],
) -> None:
    """`target` is a wait measure and its limit. The file's suffix gives the format."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator, PercentFormatter

    figure = Figure(figsize=(10, 7), layout="constrained")
    figure.suptitle(title, parse_math=False)
    for axes, (measure, label) in zip(figure.subplots(2, 2).flat, _PANELS.items(), strict=True):
        for strategy, found in outcomes.items():
            colour, line = _STYLES[strategy]
            values = [getattr(outcome, measure) for outcome in found]
            axes.plot(
                [outcome.vehicles for outcome in found], values, line, color=colour, label=strategy, ms=5
            )
        axes.set(title=label, xlabel="Vehicles", ylim=(0, axes.get_ylim()[1] * 1.05))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
        if measure.endswith("wait_s"):
            # A fleet that is far too small queues for hours, which would flatten the part that matters.
            best = min(getattr(outcome, measure) for outcome in outcomes[REACTIVE])
            top = max(2.5 * travel_s, 1.5 * best, 1.5 * target[1])
            axes.set_ylim(-0.02 * top, top)
        if measure == "utilisation":
            axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        if measure == target[0]:
            axes.axhline(target[1], color="#009E73", linestyle=":")
            axes.text(
                0.99,
                target[1],
                "target",
                color="#009E73",
                ha="right",
                va="bottom",
                transform=axes.get_yaxis_transform(),
            )
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    figure.savefig(path, dpi=110)
