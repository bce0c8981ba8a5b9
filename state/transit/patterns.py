"""Stop patterns, branches and short turns, learned from the runs of one line."""

from collections.abc import Callable, Container, Sequence
from itertools import pairwise

from state.stored import stored

# A stop, and how many times the run has called there before: a loop's two calls are two places.
Place = tuple[str, int]
TERMINUS: Place = ("", -1)
MAX_STOPS = 400

_MAX_JUNCTIONS = 5_000
_MAX_BRANCHES = 6
# What all the line's runs count for, beside those that started where this one did.
_LINE_VOTES = 1.5
# Leaving out a stop that is served is worse than listing one that is not, so ending takes a clear vote.
_ENDING_SHARE = 0.75
_CLEAR_SHARE = 0.6
# More than one recent run must have gone each way from a fork. Missing a few stops is not another way.
_FORK_VOTES, _MISSED_STOPS = 1.05, 3


@stored("vehicles.patterns")
class Patterns:
    """Which place follows which: a Markov chain, given the place where the run started.

    It needs runs that show nearly every stop. For those with wide gaps, as from taps, see `StopOrder`.

    Parameters
    ----------
    fade
        What each run through a place leaves of the earlier ones. The default follows a diversion in a
        few trips.

    Examples
    --------
    >>> patterns = Patterns()
    >>> a, b, c = ("A", 0), ("B", 0), ("C", 0)
    >>> for step in [(a, b), (b, c), (c, TERMINUS)]:
    ...     patterns.learn_one(a, *step)
    >>> patterns.predict_one(a, a, {a})
    ([('B', 0), ('C', 0)], True)
    """

    fade = 0.85

    def __init__(self, fade: float = fade) -> None:
        self.fade = fade
        # (origin, or None for any; place) -> next place -> votes. The longest unused come first.
        self._votes: dict[tuple[Place | None, Place], dict[Place, float]] = {}
        self._places_left = 0

    def learn_one(self, origin: Place, place: Place, following: Place) -> None:
        table = self._votes
        # The order of use is worth its cost only to a table that may fill.
        is_large = len(table) > _MAX_JUNCTIONS // 2
        for key in (origin, place), (None, place):
            votes = table.get(key)
            if votes is None:
                votes = table[key] = {}
                self._places_left += key[0] is None
            elif is_large:
                table[key] = table.pop(key)
            if len(votes) == 1 and (count := votes.get(following)):
                votes[following] = count * self.fade + 1
                continue
            for branch in votes:
                votes[branch] *= self.fade
            votes[following] = votes.get(following, 0.0) + 1
            if len(votes) > _MAX_BRANCHES:
                del votes[min(votes, key=votes.__getitem__)]
        while is_large and len(table) > _MAX_JUNCTIONS:
            del table[next(iter(table))]

    def learn_run(self, stop_ids: Sequence[str]) -> None:
        """Take a whole run at once. Only runs learned this way count in `commonest` and `runs_along`."""
        for step in _steps(stop_ids):
            self.learn_one(*step)

    def commonest(self) -> tuple[str, ...]:
        """The likeliest stops of a run from where most runs start."""
        starts = self._votes.get((None, TERMINUS))
        if not starts:
            return ()
        origin = max(starts, key=starts.__getitem__)
        return tuple(stop_id for stop_id, _ in (origin, *self.predict_one(origin, origin, {origin})[0]))

    def runs_along(self, stop_ids: Sequence[str]) -> float:
        """How many of the remembered runs are expected to have had exactly these stops."""
        runs = sum(self._votes.get((None, TERMINUS), {}).values())
        for origin, place, following in _steps(stop_ids):
            votes = self._votes.get((origin, place), {})
            runs *= votes[following] / sum(votes.values()) if following in votes else 0
        return runs

    def __len__(self) -> int:
        """It grows when a run leaves a place that none had left before."""
        return self._places_left

    def is_fork(self, place: Place) -> bool:
        """Whether recent runs have gone different ways from here, and not just missed a stop."""
        votes = self._votes.get((None, place), {})
        if len(votes) < 2:
            return False
        ways = [way for way, count in votes.items() if count > _FORK_VOTES]
        return sum(not any(way in self._soon_after(other) for other in ways) for way in ways) > 1

    def usual_way(self, origin: Place, place: Place) -> Place:
        """The likeliest place after `place`, for a run that started at `origin`."""
        votes = self._votes.get((None, place))
        return _elect(votes, self._votes.get((origin, place), {}), (), ()) if votes else TERMINUS

    def predict_one(
        self,
        origin: Place,
        place: Place,
        visited: Container[Place],
        choose: Callable[[Place, Place, int], Place] | None = None,
    ) -> tuple[list[Place], bool]:
        """The likeliest places after `place`, and whether the last is known to be a terminus.

        Where runs have gone several ways, `choose(place, usual way, stops until there)` may know better.
        """
        path: dict[Place, None] = {}
        while len(path) < MAX_STOPS and (votes := self._votes.get((None, place))):
            if len(votes) == 1:
                (place,) = votes
            else:
                own = self._votes.get((origin, place), {})
                usual = _elect(votes, own, visited, path)
                chosen = choose(place, usual, len(path)) if choose else usual
                place = usual if chosen in visited or chosen in path else chosen
            if place == TERMINUS:
                return list(path), True
            if place in visited or place in path:
                break
            path[place] = None
        return list(path), False

    def _soon_after(self, place: Place) -> list[Place]:
        places: list[Place] = []
        while place != TERMINUS and len(places) < _MISSED_STOPS:
            place = self.usual_way(TERMINUS, place)
            places.append(place)
        return [place for place in places if place != TERMINUS]


def _steps(stop_ids: Sequence[str]) -> list[tuple[Place, Place, Place]]:
    """A whole run as (origin, place, following). It comes from TERMINUS, and goes back there."""
    places = [(stop_id, stop_ids[:call].count(stop_id)) for call, stop_id in enumerate(stop_ids)]
    steps = pairwise([TERMINUS, *places, TERMINUS])
    return [(place if place == TERMINUS else places[0], place, following) for place, following in steps]


def _elect(
    line: dict[Place, float], own: dict[Place, float], visited: Container[Place], path: Container[Place]
) -> Place:
    total = sum(line.values())
    # Mostly the line has one way that nearly all runs take, and those from this origin agree.
    for place, count in line.items():
        if count > _CLEAR_SHARE * total and own.get(place, 0.0) > _CLEAR_SHARE * sum(own.values()):
            if place != TERMINUS and place not in visited and place not in path:
                return place
            break
    weight = _LINE_VOTES / total
    votes = dict(own)
    for place, count in line.items():
        votes[place] = votes.get(place, 0.0) + count * weight
    ending = votes.pop(TERMINUS, 0.0)
    open_to = [place for place in votes if place not in visited and place not in path]
    if not open_to or ending > _ENDING_SHARE * (ending + sum(votes.values())):
        return TERMINUS
    return max(open_to, key=votes.__getitem__)
