"""The SD-seq2seq paper's four parts of the day, and its bunching threshold in each."""

SEGMENTS = ("am_peak", "inter_peak", "pm_peak", "night")


def segment_at(hour: float, is_weekend: bool) -> str:
    """The paper leaves weekends out. Here they have no peaks.

    >>> segment_at(8.5, is_weekend=False), segment_at(8.5, is_weekend=True), segment_at(18, is_weekend=False)
    ('am_peak', 'inter_peak', 'night')
    """
    if not 7 <= hour < 18:
        return "night"
    if is_weekend or 9 <= hour < 15:
        return "inter_peak"
    return "am_peak" if hour < 9 else "pm_peak"


def bunching_share(segment: str) -> float:
    """A bus is bunched when its headway is below this share of the average."""
    return 0.25 if segment in ("am_peak", "pm_peak") else 0.5
