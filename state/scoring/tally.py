"""Sums of one task's metrics by slice, worked out in NumPy many cases at a time."""

from array import array
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from state.scoring.records import PROBABILITY_BINS, SUM_SCALE
from state.scoring.task import Floats, Task

_BUFFERED_CASES = 8_192
# Keeps one absurd value from overflowing a 64-bit sum.
_LARGEST_VALUE = 1e10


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
        # (slice, model) -> metric -> [cases, sum]
        self._sums: dict[tuple[int, str], dict[str, list[int]]] = {}
        # (slice, model) -> bin -> [cases, cases that came true]
        self._bins: dict[tuple[int, str], dict[int, list[int]]] = {}

    def add(self, slice_number: int, row: Sequence[float]) -> None:
        self._rows.fromlist([*row])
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
        for key in sorted(all_sums):
            fields: dict[str, Any] = {"sums": dict(sorted(all_sums[key].items()))}
            if key in all_bins:
                fields["bins"] = [[percent, *counts] for percent, counts in sorted(all_bins[key].items())]
            yield *key, fields

    def __getstate__(self) -> dict[str, Any]:
        # Raw rows would tie a snapshot to the task's present columns.
        self._fold()
        return self.__dict__

    def _fold(self) -> None:
        if self._rows:
            self._blocks.append(np.frombuffer(self._rows).reshape(len(self._row_slices), -1))
            self._block_slices.append(np.array(self._row_slices))
        if not self._blocks:
            return
        slices = np.concatenate(self._block_slices)
        order = np.argsort(slices)
        slices, rows = slices[order], np.concatenate(self._blocks, dtype=np.float64)[order]
        self._rows, self._row_slices, self._blocks, self._block_slices = array("d"), [], [], []
        self._block_cases = 0
        metrics = self.task.measure(rows)
        headline = metrics[self.task.headline]
        self._add_sums(slices, metrics | {"paired": np.where(np.isnan(headline), np.nan, headline[:, :1])})
        if "probability" in metrics:
            self._add_bins(slices, metrics["probability"], metrics["outcome"])

    def _add_sums(self, slices: NDArray[np.int64], metrics: dict[str, Floats]) -> None:
        values = np.stack(list(metrics.values()), axis=2, dtype=np.float64)
        unknown = np.isnan(values)
        values[unknown] = 0
        scaled = np.rint(values.clip(-_LARGEST_VALUE, _LARGEST_VALUE) * SUM_SCALE).astype(np.int64)
        numbers, starts = np.unique(slices, return_index=True)
        cases = np.add.reduceat(~unknown, starts, dtype=np.int64).tolist()
        totals = np.add.reduceat(scaled, starts).tolist()
        for number, slice_cases, slice_totals in zip(numbers.tolist(), cases, totals, strict=True):
            for model, counts, amounts in zip(self.task.models, slice_cases, slice_totals, strict=True):
                fresh = {name: [n, x] for name, n, x in zip(metrics, counts, amounts, strict=True) if n}
                if fresh and (sums := self._sums.setdefault((number, model), fresh)) is not fresh:
                    for name, pair in fresh.items():
                        _add_pair(sums.setdefault(name, [0, 0]), *pair)

    def _add_bins(self, slices: NDArray[np.int64], probability: Floats, outcome: Floats) -> None:
        for column, model in enumerate(self.task.models):
            known = ~np.isnan(probability[:, column] + outcome[:, column])
            percent = (probability[known, column] * PROBABILITY_BINS).astype(np.int64)
            codes = slices[known] * PROBABILITY_BINS + percent.clip(0, PROBABILITY_BINS - 1)
            found, place, cases = np.unique(codes, return_inverse=True, return_counts=True)
            hits = np.bincount(place, outcome[known, column]).astype(np.int64)
            for code, count, hit in zip(found.tolist(), cases.tolist(), hits.tolist(), strict=True):
                bins = self._bins.setdefault((code // PROBABILITY_BINS, model), {})
                _add_pair(bins.setdefault(code % PROBABILITY_BINS, [0, 0]), count, hit)


def _add_pair(pair: list[int], first: int, second: int) -> None:
    pair[0] += first
    pair[1] += second
