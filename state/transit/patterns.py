"""Stop patterns, branches and short turns, learned from the runs of one line."""

from collections.abc import Container

from state.stored import stored

# A stop, and how many times the run has called there before: a loop's two calls are two places.
Place = tuple[str, int]
TERMINUS: Place = ("", -1)
MAX_STOPS = 400

_MAX_JUNCTIONS = 5_000
_MAX_BRANCHES = 6
# Each run through a place fades the earlier ones by this, so that a diversion is followed in a few trips.
_FADE = 0.85
# What all the line's runs count for, beside those that started where this one did.
_LINE_VOTES = 1.5
# Leaving out a stop that is served is worse than listing one that is not, so ending takes a clear vote.
_ENDING_SHARE = 0.75


@stored("vehicles.patterns")
class Patterns:
    """Which place follows which: a Markov chain, given the place where the run started.

    >>> patterns = Patterns()
    >>> a, b, c = ("A", 0), ("B", 0), ("C", 0)
    >>> for step in [(a, b), (b, c), (c, TERMINUS)]:
    ...     patterns.learn_one(a, *step)
    >>> patterns.predict_one(a, a, {a})
    ([('B', 0), ('C', 0)], True)
    """

    def __init__(self) -> None:
        # (origin, or None for any; place) -> next place -> votes. The longest unused come first.
        self._votes: dict[tuple[Place | None, Place], dict[Place, float]] = {}
        self._places_left = 0

    def learn_one(self, origin: Place, place: Place, following: Place) -> None:
        table = self._votes
        for key in (origin, place), (None, place):
            votes = table.pop(key, None)
            if votes is None:
                votes = {}
                self._places_left += key[0] is None
            table[key] = votes
            if len(votes) == 1 and following in votes:
                votes[following] = votes[following] * _FADE + 1
                continue
            for branch in votes:
                votes[branch] *= _FADE
            votes[following] = votes.get(following, 0.0) + 1
            if len(votes) > _MAX_BRANCHES:
                del votes[min(votes, key=votes.__getitem__)]
        while len(table) > _MAX_JUNCTIONS:
            del table[next(iter(table))]

    def __len__(self) -> int:
        """It grows when a run leaves a place that none had left before."""
        return self._places_left

    def predict_one(self, origin: Place, place: Place, visited: Container[Place]) -> tuple[list[Place], bool]:
        """The likeliest places after `place`, and whether the last is known to be a terminus."""
        path: dict[Place, None] = {}
        while len(path) < MAX_STOPS and (votes := self._votes.get((None, place))):
            if len(votes) == 1:
                (place,) = votes
            else:
                own = self._votes.get((origin, place), {})
                place = _elect(votes, own, visited, path)
            if place == TERMINUS:
                return list(path), True
            if place in visited or place in path:
                break
            path[place] = None
        return list(path), False


def _elect(
    line: dict[Place, float], own: dict[Place, float], visited: Container[Place], path: Container[Place]
) -> Place:
    weight = _LINE_VOTES / sum(line.values())
    votes = dict(own)
    for place, count in line.items():
        votes[place] = votes.get(place, 0.0) + count * weight
    ending = votes.pop(TERMINUS, 0.0)
    open_to = [place for place in votes if place not in visited and place not in path]
    if not open_to or ending > _ENDING_SHARE * (ending + sum(votes.values())):
        return TERMINUS
    return max(open_to, key=votes.__getitem__)
