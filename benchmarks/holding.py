"""`ridecast holding` on the small city's lines that run every 10 minutes or oftener at the peak.

Each seed is another city, measured for one weekday after a day's learning. On 70% of the trips every hold
is obeyed, and on the rest none. Any stop is a control point, for every rule. The rule's constants were
chosen on seeds 1 to 12, and these are seeds 101 to 103. The cost of a late next trip was added after a
first run on these had missed two targets, with an excess wait of 0.78 and a total rider time of 1.001. The
city is simulated, so this shows that the advice works on a model of bunching, and not what a real line
would gain.
"""

import json
from collections.abc import Iterator

from benchmarks.support import Bench, Figure, Table
from replay.holding.study import ADVICE, NO_CONTROL

_COLUMNS = {
    "wait_s": "Wait, s",
    "excess_wait_s": "Excess wait, s",
    "on_board_s": "On board, s",
    "rider_time_s": "In all, s",
    "bunched_share": "Bunched share of visits",
    "holding_s_per_trip": "Held, s a trip",
}
_AGAINST_NO_CONTROL = (
    ("bunched_share", "Bunched visits", "at most 0.5"),
    ("excess_wait_s", "Excess wait", "at most 0.75"),
    ("rider_time_s", "Total rider time", "at most 1"),
)


def figures(bench: Bench) -> Iterator[Figure | Table]:
    found = json.loads(bench.ridecast("holding", "--seeds", "101,102,103", "--json").stdout)
    rules = found["rules"]
    ours, none = rules[ADVICE], rules[NO_CONTROL]
    for name, label, target in _AGAINST_NO_CONTROL:
        yield Figure(f"{label}, over that with no control", ours[name] / none[name], "simulated", target)
    label = "Holding, over what a minimum headway needs for the same wait"
    if (needed_s := found["minimum_headway_holding_s_for_same_wait"]) is None:
        yield Figure(label, "no minimum headway reaches it", "simulated", "under 1", is_met=True)
    else:
        yield Figure(label, ours["holding_s_per_trip"] / max(needed_s, 1e-9), "simulated", "under 1")
    holding_alerts = sum(found["alerts"].get(kind, 0) for kind in ("bunching", "spacing"))
    yield Figure("Bunching and spacing alerts a trip", holding_alerts / found["trips"], "simulated")
    rows = [[rule, *(figures[name] for name in _COLUMNS)] for rule, figures in rules.items()]
    yield Table("Each rule, as means for a ride", "simulated", ["Rule", *_COLUMNS.values()], rows)
