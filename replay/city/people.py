"""Card holders, their habits, and the rides that they plan for a day."""

import numpy as np

from replay.city.arrays import Floats, Ints, drift, weighted_draw
from replay.city.journeys import COMMUTE, OUTING, SECONDS_PER_STOP, Gravity, Journeys, Plans, joined
from replay.city.parameters import MAX_DAYS, CityParameters, Stream
from replay.city.streets import Streets
from state.calendar import HOUR_S

CATEGORIES = ("adult", "student", "senior")
ADULT, STUDENT, SENIOR = range(3)
CASH = -1  # in place of a card
# After this long at a stop, a rider finds another way.
PATIENCE_S = 2_400

_COMMUTING_SHARE = 0.66  # of a weekday's rides
_WEEKEND_OUTINGS = 1.35  # over a weekday's
_RETURNS_BY_BUS = 0.85
_GOES_TO_FAVOURITE = 0.5
_DETOURS_AFTER_WORK = 0.08
_NEW_JOBS_PER_DAY = 0.002


class People:
    """Commuters hold the first cards. Everyone, commuters too, makes outings now and then."""

    def __init__(self, parameters: CityParameters, streets: Streets, journeys: Journeys) -> None:
        self._parameters, self._journeys = parameters, journeys
        random = parameters.random(Stream.PEOPLE)
        places, central = len(streets.centrality), streets.centrality
        usual_stops = 4 + parameters.stops_per_route / 5

        def gravity(central_pull: float, unevenness: float, stops: float) -> Gravity:
            return Gravity(
                journeys, (1 + central_pull * central) * random.lognormal(0, unevenness, places), stops
            )

        self._jobs = gravity(12, 0.6, 1.3 * usual_stops)
        self._schools = gravity(1, 1.6, 0.8 * usual_stops)
        self._leisure = gravity(4, 0.8, 0.8 * usual_stops)
        service = np.bincount(journeys.from_stop // 2, journeys.buses_per_hour)
        homes = service * (1 - 0.85 * central) * random.lognormal(0, 0.5, places)

        commuters = round(parameters.rides_per_weekday * _COMMUTING_SHARE / 0.85 / (1 + _RETURNS_BY_BUS))
        others = parameters.cards - commuters
        self.home = np.concatenate([weighted_draw(random, homes, count) for count in (commuters, others)])
        shares = ((commuters, (0.76, 0.2, 0.04)), (others, (0.6, 0.1, 0.3)))
        self.category = np.concatenate([random.choice(3, n, p=p).astype(np.int8) for n, p in shares])
        self._favourite = self._leisure.draw(random, self.home)
        self._restlessness = random.gamma(0.8, 1, parameters.cards)

        student = self.category[:commuters] == STUDENT
        self._commute = self._workplaces(random, np.arange(commuters, dtype=np.int32))
        self._next_commute = self._workplaces(random, np.arange(commuters, dtype=np.int32))
        self._changes_job_on = random.geometric(_NEW_JOBS_PER_DAY, commuters)
        on_shifts = random.random(commuters) < 0.14
        leaves_h = np.where(
            on_shifts, random.uniform(6, 13.5, commuters), random.normal(7.8, 0.55, commuters)
        )
        self._leaves_s = HOUR_S * np.where(student, random.normal(7.3, 0.25, commuters), leaves_h)
        self._away_s = HOUR_S * random.normal(np.where(student, 7.8, 9.5), 0.65)
        self._vagueness_s = 60 * random.lognormal(2, 0.6, commuters)
        self._attendance = random.beta(8.5, 1.5, commuters)
        self._works_weekends = on_shifts & ~student & (random.random(commuters) < 0.7)
        mood = drift(random, MAX_DAYS, 1, 0.08, memory_steps=2)[:, 0]
        self._mood = np.exp(mood - mood[0])  # the first day has the stated number of rides

    def plans(self, day: int, weekend: bool) -> Plans:
        random = self._parameters.random(Stream.PLANS, day)
        plans = _one_at_a_time(
            joined(self._commutes(random, day, weekend), self._outings(random, day, weekend))
        )
        # Cash is for the odd trip: a commuter who pays it has left the card at home.
        share = self._parameters.cash_riders
        odds = np.where(plans.purpose == COMMUTE, 0.2, 2.5) * share / (1 - share + 1e-12)
        return plans._replace(card=np.where(random.random(len(odds)) < odds / (1 + odds), CASH, plans.card))

    def _workplaces(self, random: np.random.Generator, cards: Ints) -> Ints:
        school, job = (gravity.draw(random, self.home[cards]) for gravity in (self._schools, self._jobs))
        return np.where(self.category[cards] == STUDENT, school, job)

    def _commutes(self, random: np.random.Generator, day: int, weekend: bool) -> Plans:
        chance = self._attendance * (np.where(self._works_weekends, 0.8, 0.02) if weekend else 1)
        cards = np.flatnonzero(random.random(len(chance)) < chance).astype(np.int32)
        journey = np.where(day < self._changes_job_on[cards], self._commute[cards], self._next_commute[cards])
        leaves_s = random.normal(self._leaves_s[cards], self._vagueness_s[cards])
        out = self._journeys.plans(cards, journey, leaves_s, COMMUTE)
        back = out.reversed(random.normal(leaves_s + self._away_s[cards], 2.5 * self._vagueness_s[cards]))
        choice = random.random(len(cards))
        detour = back.pick(choice < _DETOURS_AFTER_WORK)
        elsewhere = self._leisure.draw(random, detour.from_stop // 2)
        return joined(
            out,
            back.pick((choice >= _DETOURS_AFTER_WORK) & (choice < _RETURNS_BY_BUS)),
            self._journeys.plans(detour.card, elsewhere, detour.ready_s, OUTING),
        )

    def _outings(self, random: np.random.Generator, day: int, weekend: bool) -> Plans:
        rides = self._parameters.rides_per_weekday * (1 - _COMMUTING_SHARE) * self._mood[day]
        count = round(rides * (_WEEKEND_OUTINGS if weekend else 1) / (1 + _RETURNS_BY_BUS))
        weights, commuters = self._restlessness.copy(), len(self._commute)
        weights[:commuters] *= 1 if weekend else 0.25
        cards = weighted_draw(random, weights, count)
        anywhere = self._leisure.draw(random, self.home[cards])
        journey = np.where(random.random(count) < _GOES_TO_FAVOURITE, self._favourite[cards], anywhere)
        hours = 6.5 + 15 * random.beta(2, np.where(self.category[cards] == SENIOR, 4, 2.2))
        if not weekend:
            hours = np.where(cards < commuters, random.uniform(18.5, 21, count), hours)
        out = self._journeys.plans(cards, journey, hours * HOUR_S, OUTING)
        back = out.reversed(surely_over_s(out) + random.gamma(1.5, HOUR_S, count))
        return joined(out, back.pick(random.random(count) < _RETURNS_BY_BUS))


def surely_over_s(plans: Plans) -> Floats:
    """When each ride has ended, after even the longest wait and a slow run."""
    return plans.ready_s + PATIENCE_S + 1.5 * SECONDS_PER_STOP * plans.stops


def _one_at_a_time(plans: Plans) -> Plans:
    """Drop a ride that its card could start while still on another bus."""
    plans = plans.pick(np.argsort(plans.card * (48.0 * HOUR_S) + plans.ready_s, kind="stable"))
    clashes = (plans.card[1:] == plans.card[:-1]) & (plans.ready_s[1:] < surely_over_s(plans)[:-1])
    return plans.pick(np.append(True, ~clashes)[: len(plans.card)])
