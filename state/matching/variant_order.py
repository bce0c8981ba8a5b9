"""Which variant a bus usually runs after each other one."""

from state.stored import stored

_FADE = 0.8
_MOST_VARIANTS, _MOST_FOLLOWERS = 20_000, 6
# One case is a hint, and only several are a rule.
_DOUBT = 0.5


@stored("matching.variant_order")
class VariantOrder:
    """Variants go by their trip ids.

    >>> order = VariantOrder()
    >>> for after in "BBBA":
    ...     order.learn("inbound", after)
    >>> order.likeliest("inbound")[0], order.likeliest("outbound")
    ('B', ('', 0.0))
    """

    def __init__(self) -> None:
        self._votes: dict[str, dict[str, float]] = {}

    def learn(self, before: str, after: str) -> None:
        if not before:
            return
        votes = {variant: _FADE * count for variant, count in self._votes.pop(before, {}).items()}
        votes[after] = votes.pop(after, 0.0) + 1
        self._votes[before] = dict(list(votes.items())[-_MOST_FOLLOWERS:])
        if len(self._votes) > _MOST_VARIANTS:
            del self._votes[next(iter(self._votes))]

    def likeliest(self, before: str) -> tuple[str, float]:
        """With its share of the votes."""
        votes = self._votes.get(before)
        if not votes:
            return "", 0.0
        after = max(votes, key=votes.__getitem__)
        return after, votes[after] / (sum(votes.values()) + _DOUBT)
