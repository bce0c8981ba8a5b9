"""Where riders went, with counts too small to hide a person left out."""

import pandas as pd

_PAIR = ["route_id", "board_stop_id", "alight_stop_id"]
SUPPRESSED = "(small counts)"


def origin_destination(rides: pd.DataFrame, fewest: int) -> pd.DataFrame:
    """A route's pairs with under `fewest` rides become one row, which is dropped if it is that small too."""

    def totals(table: pd.DataFrame) -> pd.DataFrame:
        return table.groupby(_PAIR)[["rides", "riders", "inferred_riders"]].sum().reset_index()

    pairs = totals(rides.assign(rides=1, inferred_riders=rides.riders * rides.is_inferred))
    pairs.loc[pairs.rides < fewest, ["board_stop_id", "alight_stop_id"]] = SUPPRESSED
    pairs = totals(pairs)
    pairs = pairs[pairs.rides >= fewest].drop(columns="rides")
    return pairs.sort_values(
        ["route_id", "riders"], ascending=[True, False], kind="stable", ignore_index=True
    )
