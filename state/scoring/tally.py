"""Sums of one task's metrics by slice, worked out by column, many cases at a time."""

import math
from array import array
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from state.arrays import Array, Ints, widened
from state.compiling import compiled, compiled_part
from state.scoring.records import PROBABILITY_BINS, SUM_SCALE
from state.scoring.task import SERVED, Floats, Task
from state.stored import stored

# The metrics of this many cases fit the processor's cache.
_BUFFERED_CASES = 4_096
# Keeps one absurd value from overflowing a 64-bit sum.
_LARGEST_SCALED = 1e10 * SUM_SCALE
_PAIRED = "paired"
# Marks a row that is to be passed over, which costs less than taking it out. So does any negative slice.
NO_SLICE = -(2**31)


@stored("scoring.tally")
class Tally:
    """The sums are whole numbers, so it does not matter when buffered cases are added to them."""

    # Cases are summed in these, which are moved to the dictionaries only to be published or stored.
    # By metric, model and slice: the cases and their sum.
    _metrics: tuple[str, ...] = ()
    _totals: Ints = np.zeros((0, 0, 0, 2), np.int64)
    # By slice, model and bin: the cases, and those that came true.
    _bin_totals: Ints | None = None

    def __init__(self, task: Task) -> None:
        self.task = task
        # Rows added one at a time, end to end.
        self._rows = array("d")
        self._row_slices: list[int] = []
        self._blocks: list[Floats] = []
        self._block_slices: list[NDArray[np.int64]] = []
        self._block_cases = 0
        # The served model is filed as SERVED, since a resumed run may serve another.
        # (slice, model) -> metric -> [cases, sum]
        self._sums: dict[tuple[int, str], dict[str, list[int]]] = {}
        # (slice, model) -> bin -> [cases, cases that came true]
        self._bins: dict[tuple[int, str], dict[int, list[int]]] = {}

    def add(self, slice_number: int, row: Sequence[float]) -> None:
        self._rows.extend(row if type(row) is array else array("d", row))
        self._row_slices.append(slice_number)
        if len(self._row_slices) >= _BUFFERED_CASES:
            self._fold()

    def add_many(self, slice_numbers: NDArray[np.int64], rows: Floats) -> None:
        self._blocks.append(rows)
        self._block_slices.append(slice_numbers)
        self._block_cases += len(rows)
        if self._block_cases >= _BUFFERED_CASES:
            self._fold()

    def add_summed(self, first_slice: int, metrics: Sequence[str], sums: Ints) -> None:
        """`sums` has the cases and their scaled sum by slice, model and metric."""
        end, order = first_slice + len(sums), np.argsort(metrics)
        self._make_room(tuple(sorted(metrics)), end)
        self._totals[:, :, first_slice:end] += sums.transpose(2, 1, 0, 3)[order]

    def drain(self) -> Iterator[tuple[int, str, dict[str, Any]]]:
        """Each slice and model with its `sums` and `bins`, leaving the tally empty."""
        self._fold()
        self._move_totals()
        all_sums, all_bins, self._sums, self._bins = self._sums, self._bins, {}, {}
        served = self.task.models[0]
        # What a model scored before it was served would pass for the served figure, so it is left out.
        named = {(n, served if name == SERVED else name): (n, name) for n, name in all_sums if name != served}
        for (number, model), key in sorted(named.items()):
            fields: dict[str, Any] = {"sums": all_sums[key]}
            if key in all_bins:
                fields["bins"] = [[percent, *counts] for percent, counts in sorted(all_bins[key].items())]
            yield number, model, fields

    def __getstate__(self) -> dict[str, Any]:
        # Raw rows would tie a snapshot to the task's present columns.
        self._fold()
        self._move_totals()
        arrays = ("_metrics", "_totals", "_bin_totals")
        return {name: value for name, value in vars(self).items() if name not in arrays}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        vars(self).update(fields)
        self._sums = {key: dict(sorted(sums.items())) for key, sums in self._sums.items()}

    def _names(self) -> tuple[str, ...]:
        return SERVED, *self.task.models[1:]

    def _fold(self) -> None:
        if self._rows:
            self._blocks.append(np.frombuffer(self._rows).reshape(len(self._row_slices), -1))
            self._block_slices.append(np.array(self._row_slices))
        if not self._blocks:
            return
        slices, (rows, *others) = np.concatenate(self._block_slices, dtype=np.int64), self._blocks
        # Each column is kept contiguous, as NumPy is slow along rows this short.
        if others or rows.dtype != np.float64 or rows.strides[0] != rows.itemsize:
            columns = np.empty((rows.shape[1], sum(map(len, self._blocks))))
            rows = np.concatenate([block.T for block in self._blocks], 1, columns).T
        self._rows, self._row_slices, self._blocks, self._block_slices = array("d"), [], [], []
        self._block_cases = 0
        if len(slices) != len(rows):
            raise ValueError(f"each case of {self.task.name} needs one horizon")
        assert self.task.measure
        step = math.ceil(len(rows) / max(len(rows) // _BUFFERED_CASES, 1))
        for first in range(0, len(rows), max(step, 1)):
            self._add(slices[first : first + step], self.task.measure(rows[first : first + step]))

    def _add(self, slices: Ints, metrics: dict[str, Floats]) -> None:
        shape, size = (len(self.task.models), len(slices)), slices.max(initial=0).item() + 1
        columns = {name: _by_model(values, shape) for name, values in metrics.items()}
        columns[_PAIRED] = columns[self.task.headline]
        self._make_room(tuple(sorted(columns)), size)
        for name, totals in zip(self._metrics, self._totals, strict=True):
            _add_values(columns[name], name == _PAIRED, slices.view(np.uint64), totals)
        if "probability" in columns:
            if self._bin_totals is None:
                self._bin_totals = np.zeros((size, shape[0], PROBABILITY_BINS, 2), np.int64)
            self._bin_totals = widened(self._bin_totals, size, 0)
            _add_to_bins(columns["probability"], columns["outcome"], slices, self._bin_totals)

    def _make_room(self, metrics: tuple[str, ...], slices: int) -> None:
        if metrics != self._metrics:
            self._move_totals()
            self._metrics = metrics
            self._totals = np.zeros((len(metrics), len(self.task.models), slices, 2), np.int64)
        self._totals = widened(self._totals, slices, 2)

    def _move_totals(self) -> None:
        if not self._metrics:
            return
        models, metrics, totals = self._names(), self._metrics, self._totals.transpose(2, 1, 0, 3)
        numbers, columns = np.nonzero(totals[..., 0].any(2))
        found = zip(numbers.tolist(), columns.tolist(), totals[numbers, columns].tolist(), strict=True)
        for number, column, pairs in found:
            sums = {name: pair for name, pair in zip(metrics, pairs, strict=False) if pair[0]}
            if (earlier := self._sums.setdefault((number, models[column]), sums)) is not sums:
                self._sums[number, models[column]] = dict(sorted(_added(earlier, sums).items()))
        if self._bin_totals is not None:
            cells = self._bin_totals[..., 0].nonzero()
            fresh: dict[tuple[int, str], dict[int, list[int]]] = {}
            for number, column, percent, pair in zip(
                *np.array(cells).tolist(), self._bin_totals[cells].tolist(), strict=True
            ):
                fresh.setdefault((number, models[column]), {})[percent] = pair
            for key, bins in fresh.items():
                self._bins[key] = _added(self._bins[key], bins) if key in self._bins else bins
        self._metrics, self._totals, self._bin_totals = (), Tally._totals, None


def _by_model(values: Array, shape: tuple[int, int]) -> Floats:
    values = values.T
    return np.ascontiguousarray(
        values if values.shape == shape else np.broadcast_to(values, shape), np.float64
    )


def _added(pairs: dict[Any, list[int]], more: dict[Any, list[int]]) -> dict[Any, list[int]]:
    for key, (cases, total) in more.items():
        pair = pairs.setdefault(key, [0, 0])
        pair[0] += cases
        pair[1] += total
    return pairs


@compiled_part
def scaled(value: float) -> int:
    """What a case adds to a sum."""
    return int(np.rint(min(max(value * SUM_SCALE, -_LARGEST_SCALED), _LARGEST_SCALED)))


@compiled
def _add_values(values: Floats, is_paired: bool, slices: Array, totals: Ints) -> None:
    """When paired, the served model's value is added wherever a model has one of its own."""
    # The slices are unsigned, so one that was negative is past the end.
    size = np.uint64(totals.shape[1])
    for model in range(len(values)):
        own, added, its_totals = values[model], values[0 if is_paired else model], totals[model]
        for case in range(len(slices)):
            if not (math.isnan(own[case]) or math.isnan(added[case])) and slices[case] < size:
                its_totals[slices[case], 0] += 1
                its_totals[slices[case], 1] += scaled(added[case])


@compiled
def _add_to_bins(probabilities: Floats, outcomes: Floats, slices: Ints, totals: Ints) -> None:
    for model in range(len(probabilities)):
        for case in range(len(slices)):
            if slices[case] >= 0 and not math.isnan(probabilities[model, case] + outcomes[model, case]):
                percent = int(
                    min(max(probabilities[model, case] * PROBABILITY_BINS, 0), PROBABILITY_BINS - 1)
                )
                totals[slices[case], model, percent, 0] += 1
                totals[slices[case], model, percent, 1] += int(outcomes[model, case])
