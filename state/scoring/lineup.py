"""A task's models by name: all predict, one is served, and all learn once they have been scored."""

import logging
from typing import Any, TypeVar

import numpy as np

from state.arrays import Array, or_zero
from state.context import Context
from state.learning.calibration import Calibration
from state.learning.intervals import IntervalWidths
from state.learning.model import Features, Model, Prediction
from state.learning.river_adapter import RiverAdapter
from state.outbox import Outbox
from state.scoring.selection import Selection
from state.scoring.settings import AUTO, TaskModels
from state.scoring.task import HIGH, LOW, SERVED, Roster, Task
from state.stored import stored

Part = TypeVar("Part")

# The column that says which model was served, by its place in `Lineup.names`. It is not for keeping.
CHOICE = "served.choice"
# A Gaussian's 80% interval, in standard deviations.
_FIRST_WIDTH = 1.28
# The second shares no factor with the hours of a day, so that each hour gets its turn.
_FIRST_LESSONS, _JUDGED_EVERY = 60, 7
_NO_SLOTS = np.zeros(0, np.intp)

log = logging.getLogger(__name__)


@stored("lineup")
class Lineup:
    """Holds the task's own models and those of the configuration, which may differ after a resume.

    Besides the task's features it reads three optional columns. `horizon` and `group`, such as a line's
    number, are whole numbers by which `auto` chooses and intervals are calibrated. `scale` is the size of
    a typical error; without it, that of a Poisson count is taken.

    `shape` is passed on to each of the roster's models as it is made, after the context.

    >>> from state.learning.model import FeatureAsPrediction
    >>> from state.scoring.measures import errors
    >>> models = {name: lambda _, name=name: FeatureAsPrediction(name) for name in ("last", "usual")}
    >>> roster = Roster(models, {"last": "The last count", "usual": "The mean count"}, serve="auto")
    >>> lineup = Lineup(Task("example_counts", "Counts", (*models,), (), errors, roster=roster), Context())
    >>> features = {"last": np.full(600, 9.0), "usual": np.full(600, 5.0)}
    >>> lineup.learn_many(features | lineup.predict_many(features), np.full(600, 4.0))
    >>> said = lineup.predict_many(features)
    >>> said["served"][0].item(), lineup.served_by(said)[0]
    (5.0, 'usual')
    """

    _lessons = 0

    def __init__(self, task: Task, context: Context, **shape: Any) -> None:
        self.task, self._context, self._shape = task.configured(context.settings), context, shape
        self.models: dict[str, Model] = {}
        self._selection = Selection(**self._roster.selection)
        self._widths: dict[str, IntervalWidths] = {}
        self._calibrations: dict[str, Calibration] = {}
        self._faults_logged: list[str] = []
        self._faults_counted: list[str] = []
        self._follow_settings()

    def __setstate__(self, fields: dict[str, Any]) -> None:
        vars(self).update(fields, _faults_logged=[])
        self._follow_settings()

    @property
    def names(self) -> list[str]:
        return list(self.models)

    @property
    def has_added(self) -> bool:
        """Whether features that only an added model reads are worth making."""
        return len(self.models) > len(self._roster.models)

    def having(self, verbs: type[Part]) -> list[Part]:
        """The models of a class or runtime protocol, for what a stage must tell only those."""
        return [model for model in self.models.values() if isinstance(model, verbs)]

    def predict_many(self, features: Features) -> dict[str, Array]:
        """Each model's column by its name, and `served`, `served.low` and `served.high`.

        Keep them with the features until the outcomes come.
        """
        said: dict[str, Array] = {}
        seen, roster = dict(features), self._roster
        for name, model in self.models.items():
            answer = model.predict_many(seen)
            if isinstance(answer, Prediction):
                said[name] = answer.value
                if answer.low is not None and answer.high is not None:
                    said[f"{name}.low"], said[f"{name}.high"] = answer.low, answer.high
                for note, column in answer.notes.items():
                    said[f"{name}.{note}"] = column
                seen |= said
            else:
                said[name] = seen[name] = (
                    roster.within_range(answer) if type(model) is RiverAdapter else answer
                )
                if name not in self._widths:
                    self._calibrate_for(name, roster)
        self._serve(said, seen)
        self._log_faults()
        return said

    def served_by(self, said: Features) -> list[str]:
        """For each case that has just been predicted, the name of the model served."""
        names = self.names
        return [names[choice] for choice in said[CHOICE].tolist()]

    def mostly_served_by(self, said: Features) -> str:
        """For a record of many cases, the model that served most of them."""
        return self.names[np.bincount(said[CHOICE], minlength=1).argmax()]

    def others_served(self, said: Features, records: Array) -> list[tuple[int, str]]:
        """`records` numbers each case's record. Gives those mostly served by another than the first model."""
        if not np.count_nonzero(said[CHOICE]):
            return []
        names = self.names
        votes = np.bincount(records * len(names) + said[CHOICE], minlength=(records.max() + 1) * len(names))
        choices = votes.reshape(-1, len(names)).argmax(1)
        (others,) = choices.nonzero()
        return [*zip(others.tolist(), map(names.__getitem__, choices.take(others).tolist()), strict=True)]

    def learn_many(self, cases: Features, outcomes: Array) -> None:
        """`cases` holds the features and what `predict_many` said. Score them first.

        Where its optional column `is_scored` is false, a case teaches the models but does not judge them.
        """
        if not len(outcomes):
            return
        self._lessons += 1
        if self._default in cases and self._is_worth_judging():
            self._judge(
                cases, np.where(cases["is_scored"], outcomes, np.nan) if "is_scored" in cases else outcomes
            )
        for model in self.models.values():
            if not isinstance(model, RiverAdapter):
                model.learn_many(cases, outcomes)
            elif SERVED in cases:
                # A case that was never predicted has no features to learn from.
                model.learn_many(cases, np.where(np.isnan(cases[SERVED]), np.nan, outcomes))
        self._log_faults()

    def forget(self, group: int) -> None:
        """Start a group afresh, as when its number passes to another line."""
        horizons = len(self.task.horizons)
        self._selection.forget(slice(group * horizons, (group + 1) * horizons))
        for widths in self._widths.values():
            for slot in range(group * horizons, (group + 1) * horizons):
                widths.forget(slot)

    def tick(self, out: Outbox) -> None:
        """Tell the report of models that have been switched off."""
        for name in self._faults():
            if name not in self._faults_counted:
                self._faults_counted.append(name)
                out.count(f"model_switched_off: {self.task.name}.{name}")

    @property
    def _roster(self) -> Roster:
        assert self.task.roster
        return self.task.roster

    def _follow_settings(self) -> None:
        roster, earlier = self._roster, self.models
        settings = self._context.settings.models.get(self.task.name, TaskModels())
        self.models = {
            name: earlier[name] if name in earlier else make(self._context, **self._shape)
            for name, make in roster.models.items()
        }
        for name, recipe in settings.add.items():
            features, sample = list(roster.features), settings.sample.get(name, roster.sample)
            if isinstance(adapter := earlier.get(name), RiverAdapter):
                adapter.adopt(recipe, features, sample)
            else:
                adapter = RiverAdapter(recipe, features, is_probability=roster.is_probability, sample=sample)
            self.models[name] = adapter
        self._default, *others = self.models
        self._serving = self.task.models[0]
        # Those that may be served in the default's place.
        self._candidates = [
            name
            for name in others
            if name == self._serving or (self._serving == AUTO and name not in roster.never_auto)
        ]
        self._selection.keep_only(self._candidates)
        self._widths = {name: kept for name, kept in self._widths.items() if name in self.models}
        self._calibrations = {name: kept for name, kept in self._calibrations.items() if name in self.models}

    def _calibrate_for(self, name: str, roster: Roster) -> None:
        if roster.is_probability:
            if name not in self._calibrations:
                self._calibrations[name] = Calibration()
        elif roster.has_interval:
            self._widths[name] = IntervalWidths(first=_FIRST_WIDTH, rate=0.5, damping=50)

    def _serve(self, said: dict[str, Array], seen: Features) -> None:
        size = len(said[self._default])
        # Only a model with learned widths, or a choice among models, needs them.
        is_slotted = bool(self._selection) or self._default in self._widths or self._serving in self._widths
        slots = self._slots(seen, size) if is_slotted else _NO_SLOTS
        served = self._as_served(self._default, seen, slots)
        served[CHOICE] = np.zeros(size, np.intp)
        chosen: dict[str, Any] = {}
        if self._serving == AUTO:
            chosen = self._selection.predict_many(slots)
        elif self._serving != self._default:
            chosen = {self._serving: True}
        for name, wanted in chosen.items():
            # Where it has no answer, the default's stands.
            if (rows := wanted & ~np.isnan(said[name])).any():
                other = self._as_served(name, seen, slots) | {CHOICE: np.array(self.names.index(name))}
                served = {part: np.where(rows, other[part], column) for part, column in served.items()}
        said.update(served)

    def _as_served(self, name: str, cases: Features, slots: Array) -> dict[str, Array]:
        roster, value = self._roster, cases[name]
        if name in self._calibrations:
            return {SERVED: self._calibrations[name].predict_many(value)}
        if not roster.has_interval:
            return {SERVED: roster.as_published(value)}
        if name not in self._widths:
            return {SERVED: value, LOW: cases[f"{name}.low"], HIGH: cases[f"{name}.high"]}
        scale = cases["scale"] if "scale" in cases else np.sqrt(1 + np.abs(value))
        half = scale * self._widths[name].predict_many(slots)
        parts = {SERVED: value, LOW: value - half, HIGH: value + half}
        return {part: roster.as_published(column) for part, column in parts.items()}

    def _is_worth_judging(self) -> bool:
        """A task with many cases looks less often once its default has long led all its own rivals."""
        if self._serving == self._default and not (self._default in self._widths or self._calibrations):
            return False
        if not self._roster.judged_cases or self.has_added or self._serving != AUTO or self._selection:
            return True
        return self._lessons < _FIRST_LESSONS or self._lessons % _JUDGED_EVERY == 0

    def _judge(self, cases: Features, outcomes: Array) -> None:
        """Learn how far to trust each model that may be served."""
        if (most := self._roster.judged_cases) and len(rows := np.flatnonzero(outcomes == outcomes)) > most:
            rows, wanted = rows[:: -(-len(rows) // most)], (*self.models, "scale", "horizon", "group")
            cases, outcomes = {n: cases[n].take(rows) for n in wanted if n in cases}, outcomes.take(rows)
        slots, said = self._slots(cases, len(outcomes)), {}
        for name in (self._default, *(name for name in self._candidates if name in cases)):
            known = ~np.isnan(cases[name] + outcomes)
            if name != self._default and not known.any():
                continue
            said[name] = cases[name]
            if name in self._calibrations:
                said[name] = self._calibrations[name].predict_many(cases[name])
                self._calibrations[name].learn_many(cases[name][known], outcomes[known])
            elif name in self._widths:
                served = self._as_served(name, cases, slots)
                missed = (outcomes < served[LOW]) | (outcomes > served[HIGH])
                self._widths[name].learn_many(slots[known], missed[known])
        if self._serving == AUTO:
            power = 1 if self.task.headline == "abs_error" else 2
            losses = {name: np.abs(values - outcomes) ** power for name, values in said.items()}
            self._selection.learn_many(slots, losses.pop(self._default), losses)

    def _slots(self, cases: Features, size: int) -> Array:
        slots = np.zeros(size, np.intp)
        for name, step in (("horizon", 1), ("group", len(self.task.horizons))):
            if name in cases:
                slots += or_zero(cases[name]).astype(np.intp) * step
        return slots

    def _faults(self) -> dict[str, str]:
        if not self.has_added:
            return {}
        return {n: m.fault for n, m in self.models.items() if isinstance(m, RiverAdapter) and m.fault}

    def _log_faults(self) -> None:
        for name, fault in self._faults().items():
            if name not in self._faults_logged:
                self._faults_logged.append(name)
                log.warning(f"models.{self.task.name}.add.{name} is switched off, as {fault[:300]}")
