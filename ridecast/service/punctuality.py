"""How closely buses kept to the timetable."""

import pandas as pd

from ridecast.observations import RUN


def with_delays(visits: pd.DataFrame, early_s: float, late_s: float) -> pd.DataFrame:
    """Adds `delay_s`, and `early`, `on_time` and `late` as 0 or 1, at timepoints.

    A bus that comes early and waits for its time has left nobody behind, so the departure counts where
    both it and its timetabled time are known. At a trip's last visit, the arrival does.
    """
    is_last = ~visits.duplicated(RUN, keep="last")
    leaving = (visits.departed_at - visits.scheduled_departure).mask(is_last)
    delay = leaving.fillna(visits.arrived_at - visits.scheduled_arrival).where(
        visits.is_timepoint.astype(bool)
    )
    shares = {"early": delay < -early_s, "on_time": delay.between(-early_s, late_s), "late": delay > late_s}
    return visits.assign(
        delay_s=delay, **{n: s.astype(float).where(delay.notna()) for n, s in shares.items()}
    )


def punctuality(visits: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    return (
        visits.dropna(subset="delay_s")
        .groupby(by)
        .agg(
            timed_visits=("delay_s", "size"),
            early=("early", "mean"),
            on_time=("on_time", "mean"),
            late=("late", "mean"),
            median_delay_s=("delay_s", "median"),
        )
        .reset_index()
    )
