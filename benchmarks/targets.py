"""Whether a figure meets its target."""

import operator
import re

from benchmarks.support import Figure

MET, MISSED = "met", "**missed**"
_NUMBER = r"-?\d[\d,]*(?:\.\d+)?"
_BOUNDS = {"at most": operator.le, "at least": operator.ge, "under": operator.lt, "above": operator.gt}


def _number(text: str) -> float:
    return float(text.replace(",", ""))


def verdict(figure: Figure) -> str:
    """Empty for a figure with no target. A target in other words than these needs `is_met`."""
    if not figure.target:
        return ""
    if figure.is_met is not None:
        return MET if figure.is_met else MISSED
    value, target = figure.value, figure.target
    if isinstance(value, str):
        return MET if value == target else MISSED
    if bound := re.match(rf"({'|'.join(_BOUNDS)}) ({_NUMBER})", target):
        meets = _BOUNDS[bound[1]]
        if not meets(value, _number(bound[2])):
            return MISSED
        aim = re.search(rf"; aim ({_NUMBER})", target)
        return f"{MET}, short of the aim" if aim and not meets(value, _number(aim[1])) else MET
    if span := re.match(rf"({_NUMBER})-({_NUMBER})", target):
        return MET if _number(span[1]) <= value <= _number(span[2]) else MISSED
    return MET if re.fullmatch(_NUMBER, target) and value == _number(target) else MISSED
