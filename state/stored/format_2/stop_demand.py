"""The stops' past alightings."""

from typing import Any

import numpy as np

from state.riders.volumes import Volumes
from state.stored.kinds import superseded


@superseded("riders.volumes", Volumes)
def _volumes(old: dict[str, Any]) -> dict[str, Any]:
    """Every stop counts as just named, which matters only once there are too many to keep."""
    kept = {name: value for name, value in old.items() if name != "_rows"}
    return kept | {"_named_in": np.zeros(len(old["stop_ids"]), np.intp), "_calls": 0}
