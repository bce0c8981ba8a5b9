"""Sums of one task's metrics by slice, worked out in NumPy many cases at a time."""

from array import array
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from state.scoring.records import PROBABILITY_BINS, SUM_SCALE
from state.scoring.task import SERVED, Floats, Task
from state.stored import stored

_BUFFERED_CASES = 8_192
# Keeps one absurd value from overflowing a 64-bit sum.
_LARGEST_VALUE = 1e10


@stored("scoring.tally")
class Tally:
    """The sums are whole numbers, so it does not matter when buffered cases are added to them."""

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

    def drain(self) -> Iterator[tuple[int, str, dict[str, Any]]]:
        """Each slice and model with its `sums` and `bins`, leaving the tally empty."""
        self._fold()
        all_sums, all_bins, self._sums, self._bins = self._sums, self._bins, {}, {}
        served = self.task.models[0]
        # What a model scored before it was served would pass for the served figure, so it is left out.
        named = {(n, served if name == SERVED else name): (n, name) for n, name in all_sums if name != served}
        for (number, model), key in sorted(named.items()):
            fields: dict[str, Any] = {"sums": dict(sorted(all_sums[key].items()))}
            if key in all_bins:
                fields["bins"] = [[percent, *counts] for percent, counts in sorted(all_bins[key].items())]
            yield number, model, fields

    def __getstate__(self) -> dict[str, Any]:
        # Raw rows would tie a snapshot to the task's present columns.
        self._fold()
        return self.__dict__

    def _names(self) -> tuple[str, ...]:
        return SERVED, *self.task.models[1:]

    def _fold(self) -> None:
        if self._rows:
            self._blocks.append(np.frombuffer(self._rows).reshape(len(self._row_slices), -1))
            self._block_slices.append(np.array(self._row_slices))
        if not self._blocks:
            return
        slices = np.concatenate(self._block_slices)
        # Small whole numbers get a radix sort.
        order = slices.astype(np.min_scalar_type(slices.max())).argsort(kind="stable")
        # Each column is kept contiguous, as NumPy is slow along rows this short.
        columns = np.concatenate([block.T for block in self._blocks], 1, dtype=np.float64)
        slices, rows = slices.take(order), columns.take(order, 1).T
        self._rows, self._row_slices, self._blocks, self._block_slices = array("d"), [], [], []
        self._block_cases = 0
        metrics = self.task.measure(rows)
        headline = metrics[self.task.headline]
        self._add_sums(slices, metrics | {"paired": np.where(np.isnan(headline), np.nan, headline[:, :1])})
        if "probability" in metrics:
            self._add_bins(slices, metrics["probability"], metrics["outcome"])

    def _add_sums(self, slices: NDArray[np.int64], metrics: dict[str, Floats]) -> None:
        starts = np.flatnonzero(np.diff(slices, prepend=-1))
        numbers, sizes = slices[starts], np.diff(starts, append=len(slices))
        limit = _LARGEST_VALUE * SUM_SCALE
        shape = len(metrics), len(self.task.models), len(starts)
        all_cases, all_totals = np.empty(shape, np.int64), np.empty(shape, np.int64)
        for values, its_cases, its_totals in zip(metrics.values(), all_cases, all_totals, strict=True):
            scaled = np.multiply(values.T, SUM_SCALE, dtype=np.float64, order="C")
            unknown = np.isnan(scaled)
            its_cases[:] = sizes - np.add.reduceat(unknown, starts, 1, np.int32)
            np.putmask(scaled, unknown, 0)
            whole = np.rint(scaled.clip(-limit, limit, scaled), scaled).astype(np.int64)
            np.add.reduceat(whole, starts, 1, out=its_totals)
        cases, totals, models = all_cases.T.tolist(), all_totals.T.tolist(), self._names()
        for number, slice_cases, slice_totals in zip(numbers.tolist(), cases, totals, strict=True):
            for model, counts, amounts in zip(models, slice_cases, slice_totals, strict=True):
                if not any(counts):
                    continue
                sums = self._sums.setdefault((number, model), {})
                for name, count, amount in zip(metrics, counts, amounts, strict=True):
                    if pair := sums.get(name):
                        pair[0] += count
                        pair[1] += amount
                    elif count:
                        sums[name] = [count, amount]

    def _add_bins(self, slices: NDArray[np.int64], probability: Floats, outcome: Floats) -> None:
        for column, model in enumerate(self._names()):
            known = ~np.isnan(probability[:, column] + outcome[:, column])
            percent = (probability[:, column][known] * PROBABILITY_BINS).astype(np.int64)
            codes = slices[known] * PROBABILITY_BINS + percent.clip(0, PROBABILITY_BINS - 1)
            cases, hits = np.bincount(codes), np.bincount(codes, outcome[:, column][known]).astype(np.int64)
            found = np.flatnonzero(cases)
            for code, count, hit in zip(
                found.tolist(), cases[found].tolist(), hits[found].tolist(), strict=True
            ):
                bins = self._bins.setdefault((code // PROBABILITY_BINS, model), {})
                _add_pair(bins.setdefault(code % PROBABILITY_BINS, [0, 0]), count, hit)


def _add_pair(pair: list[int], first: int, second: int) -> None:
    pair[0] += first
    pair[1] += second
