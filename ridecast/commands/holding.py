"""Compare rules for holding buses in a simulated city, with Ridecast's own alerts as one of them."""

import argparse
from collections.abc import Iterable

import orjson

from flows.dataflow import wire_flows
from flows.lockstep import Lockstep
from replay.city.parameters import PRESETS
from replay.holding.advised import Adviser
from replay.holding.study import ADVICE, NO_CONTROL, HoldingResults, HoldingStudy
from ridecast.commands.options import add_config_option, bounded, configure
from ridecast.text import table
from state.advice.stage import LineAdvice
from state.context import Context

_MAX_SEEDS = 100
_COLUMNS = {
    "wait_s": "Wait s",
    "excess_wait_s": "Excess s",
    "on_board_s": "On board s",
    "rider_time_s": "In all s",
    "bunched_share": "Bunched",
    "holding_s_per_trip": "Held s a trip",
    "holds_per_trip": "Holds a trip",
}


def _seeds(text: str) -> list[int]:
    if text.count(",") >= _MAX_SEEDS:
        raise argparse.ArgumentTypeError(f"give at most {_MAX_SEEDS} seeds")
    return list(dict.fromkeys(map(bounded(int, 0, 2**32), text.split(","))))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--city", choices=["small", "demo", "tiny"], default="small", help="default: small")
    add("--seeds", type=_seeds, default=[101], metavar="N,...", help="one city for each (default: 101)")
    add(
        "--days", type=bounded(int, 1, 30), default=1, metavar="N", help="after a day's learning (default: 1)"
    )
    add(
        "--compliance",
        type=bounded(float, 0, 1),
        default=0.7,
        metavar="SHARE",
        help="of the trips, whose drivers obey holds (default: 0.7)",
    )
    add(
        "--control-every",
        type=bounded(int, 1, 100),
        default=1,
        metavar="N",
        help="buses may be held at every Nth stop, from the first (default: 1)",
    )
    add(
        "--frequent-min",
        type=bounded(float, 1, 60),
        default=10.0,
        metavar="M",
        help="control the lines with at most this peak headway (default: 10)",
    )
    add_config_option(parser)
    add("--json", action="store_true", help="print the figures as JSON")


def live_adviser(context: Context) -> Adviser:
    """The stages that make alerts in `ridecast run`."""
    return Lockstep(wire_flows(context), LineAdvice, "alerts").poll


def main(args: argparse.Namespace) -> int:
    study = HoldingStudy(
        PRESETS[args.city],
        live_adviser,
        configure(args),
        args.days,
        args.compliance,
        60 * args.frequent_min,
        args.control_every,
    )
    results = study.run(args.seeds)
    if args.json:
        figures = {
            "data": "simulated",
            **{
                name: getattr(args, name) for name in ("city", "seeds", "days", "compliance", "control_every")
            },
            "trips": results.totals(NO_CONTROL).trips,
            "rules": results.figures(),
            "minimum_headway_holding_s_for_same_wait": results.headway_holding_for_same_wait(),
            "alerts": dict(results.alerts),
        }
        print(orjson.dumps(figures, option=orjson.OPT_INDENT_2).decode())
        return 0
    totals = results.totals(NO_CONTROL)
    print(
        f"Simulated: {totals.riders:,.0f} rides and {totals.trips:,.0f} trips on frequent lines, "
        f"with {args.compliance:.0%} of drivers obeying. Times are means for a ride.\n"
    )
    print(_table(results), "", *_verdict(results), sep="\n")
    return 0


def _table(results: HoldingResults) -> str:
    rows = [["Rule", *_COLUMNS.values()]]
    for rule, figures in results.figures().items():
        rows.append([rule, *(format(figures[n], ".1%" if n == "bunched_share" else ".1f") for n in _COLUMNS)])
    return table(rows)


def _verdict(results: HoldingResults) -> Iterable[str]:
    figures = results.figures()
    ours, none = figures[ADVICE], figures[NO_CONTROL]
    changes = {name: ours[name] - none[name] for name in ours}
    yield (
        f"Against no control, Ridecast's advice takes bunched visits from {none['bunched_share']:.1%} to "
        f"{ours['bunched_share']:.1%}. It changes the wait by {changes['wait_s']:+.1f} s, "
        f"and a ride's whole time by {changes['rider_time_s']:+.1f} s."
    )
    needed_s, held = results.headway_holding_for_same_wait(), f"{ours['holding_s_per_trip']:.0f} s a trip"
    if needed_s is None:
        yield f"It holds for {held}. No minimum headway gives as short a wait."
    else:
        yield f"It holds for {held}. A minimum headway needs {needed_s:.0f} s for the same wait."
