"""One table as an input: surveyed when opened, then read in time order."""

import hashlib
import math
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain, count, islice, pairwise, repeat, starmap

from connectors.contents import Contents
from connectors.reading import Reading
from connectors.rows.builders import row_times
from connectors.rows.converters import Converters
from connectors.rows.kinds import PICKUPS, POSITIONS, RIDES, STOP_VISITS, TAPS, Kind
from connectors.rows.layout import find_layout, unread_columns
from connectors.rows.names import unread_remark
from connectors.rows.reader import RowReader, Step, row_devices
from connectors.tables.block import BLOCK_ROWS, Block, Table, joined, neighbours
from connectors.tables.call_rows import MERGED, CallMerger
from connectors.tables.screens import duration_text, fast_clock_screen, stray_date_screen, trip_length_screen
from connectors.tables.sorting import ROWS_IN_MEMORY, Sorter
from connectors.tables.sources import Source
from connectors.tables.spelling import settle_spelling
from connectors.tables.survey import Survey
from connectors.tables.tally import RejectionTally
from connectors.tables.tides import Package
from connectors.tables.wrong_clocks import fast_clocks, stray_hours
from state.calendar import DAY_S, Calendar
from state.errors import RidecastError
from state.events import Rejection, Remark, Row
from state.ordering.incoming import with_inserted, without_first

# The survey builds the events of the first blocks and of a few later ones, to foresee a failure.
_FIRST_BLOCKS_TRIED = 4
_THEN_ONE_BLOCK_IN = 50
# So many rows with not one usable end the survey at once.
_HOPELESS_ROWS = 20_000
_MOST_KEPT_OPEN = 64
# Visits are merged with their departures, and rides are sorted, a row at a time.
_BY_COLUMN = (TAPS, POSITIONS)
_WEEK_S = 7 * DAY_S
# Of each block that is tried, about so many events are looked into.
_SAMPLED_EVENTS = 128


class TableInput:
    def __init__(
        self,
        table: Table,
        source: Source,
        kind: Kind,
        reading: Reading,
        package: Package | None = None,
        tables_in_run: int = 1,
    ) -> None:
        self.table = table
        self.kind = kind
        self.name = table.name
        self.kinds = frozenset([kind.topic])
        self.reading = replace(reading, settings=settle_spelling(table, kind, reading.settings))
        self.package = package
        self.rows_read = 0
        self.tally = RejectionTally()
        self.sample = Contents()
        # Ridecast's name and the table's, for columns that look like ours and are not read.
        self.unread = unread_columns(kind, table.names, reading.settings)
        # What `rows` has found to be unknown, unread or mended so far.
        self.remarks: Counter[str] = Counter()
        self._source = source
        self._tables_in_run = tables_in_run
        self._given = 0
        self._screens: list[Step] = []
        self._trusts_order = True
        self.survey, looks_bad = self._survey()
        self._settle_period()
        self._find_wrong_clocks()
        if looks_bad:
            self._count_rejections()

    @cached_property
    def fingerprint(self) -> str:
        sheet = self.name.removeprefix(self._source.name)
        return hashlib.sha256(f"{self._source.digest()}{sheet}".encode()).hexdigest()[:32]

    @property
    def progress(self) -> float:
        expected = self.survey.rows * (2 if self.kind is RIDES else 1)
        return min(1.0, self._given / expected) if expected else 1.0

    def rows(self) -> Iterator[Row]:
        return chain.from_iterable(self.pieces())

    def pieces(self) -> Iterator[Sequence[Row]]:
        """The same rows, many at a time, and by column where they can be."""
        return self._pieces_on_demand() if self._tables_in_run > _MOST_KEPT_OPEN else self._pieces()

    def _pieces_on_demand(self) -> Iterator[Sequence[Row]]:
        """A merge takes one event from every input at the start. The file is closed until it wants more."""
        head: list[Row] = []
        for row in islice(chain.from_iterable(self._pieces()), BLOCK_ROWS):
            head.append(row)
            if not isinstance(row[0], Rejection):
                break
        yield head
        yield from without_first(len(head), self._pieces())

    def _pieces(self) -> Iterator[Sequence[Row]]:
        self._given = 0
        self.remarks.clear()
        yield from self._by_column() if self.survey.is_sorted and self.kind in _BY_COLUMN else self._by_row()
        self._given = 2 * self.survey.rows

    def _by_column(self) -> Iterator[Sequence[Row]]:
        """A slab at a time. Each block's remarks and rejections come before its events, as they do by row."""
        reader, steps = self._reader(), self._steps()
        for block in self._tallied(map(joined, neighbours(self.table.blocks()))):
            columns = reader.columns(block)
            events, rejections = reader.build_table(columns, row_times(self.kind, columns), self.name, steps)
            self.tally.add(rejections)
            self._given += len(events) + len(rejections)
            edges, faulty = (*block.starts, columns.size), sorted(columns.faults)
            notes: list[list[Row]] = []
            for (start, stop), remarks in zip(pairwise(edges), columns.remarks_by_block(), strict=True):
                remarks = self._with_unread(remarks, stop - start)
                self.remarks.update(remarks)
                is_told = self.reading.gives_remarks and remarks
                notes.append([(Remark.of(remarks), self.name, 0)] if is_told else [])
            later_starts = [block.positions[start] for start in block.starts[1:]]
            for row in rejections:
                notes[bisect_right(later_starts, row[2])].append(row)
            before = [
                at - bisect_left(faulty, at) for at, own in zip(edges, notes, strict=False) for _ in own
            ]
            yield with_inserted(events, before, list(chain.from_iterable(notes)))

    def _by_row(self) -> Iterator[list[Row]]:
        merger, told = CallMerger(), Counter[str]()
        for rows in chain(self._in_time_order(), [None]):
            self._given += len(rows or ())
            if self.kind is STOP_VISITS:
                rows = merger.rest() if rows is None else merger.add(rows)
                self.remarks |= Counter({MERGED: merger.merged})
            if self.reading.gives_remarks and (news := self.remarks - told):
                told = self.remarks.copy()
                yield [(Remark.of(news), self.name, 0)]
            yield rows or []

    def _in_time_order(self) -> Iterator[list[Row]]:
        if self.survey.is_sorted and self.kind is not RIDES:
            for events, rejections in self._blocks():
                yield rejections + events if rejections else events
            return
        sorter = Sorter(self.name, ROWS_IN_MEMORY // self._tables_in_run)
        floors = chain(self.survey.floors(), repeat(math.inf))
        with sorter.files:
            for events, rejections in self._blocks():
                yield rejections + sorter.add(events, next(floors))
            yield from sorter.rest()

    def _reader(self) -> RowReader:
        converters = Converters(self.reading)
        converters.prepare(self.kind.columns)
        return RowReader(self.kind, converters, self._trusts_order)

    def _steps(self) -> list[Step]:
        steps: list[Step] = []
        if self.package:
            calendar = Calendar(self.reading.timezone or self.reading.network.timezone or "UTC")
            steps.append(partial(self.package.join, self.kind, calendar))
        if self.kind is STOP_VISITS:
            steps.append(trip_length_screen())
        return steps + self._screens

    def _blocks(self) -> Iterator[tuple[list[Row], list[Row]]]:
        reader, steps = self._reader(), self._steps()
        for block in self._tallied(self.table.blocks()):
            events, rejections = reader.read(block, self.name, steps)
            self.tally.add(rejections)
            self.remarks += self._with_unread(reader.remarks, len(block.positions))
            reader.remarks.clear()
            yield events, rejections

    def _with_unread(self, remarks: Counter[str], rows: int) -> Counter[str]:
        if not (remarks or self.unread):
            return remarks
        return remarks + Counter(dict.fromkeys(starmap(unread_remark, self.unread.items()), rows))

    def _tallied(self, blocks: Iterator[Block]) -> Iterator[Block]:
        """One pass. Its caller adds each block's rejections to `tally`."""
        self.rows_read, self.tally = 0, RejectionTally()
        for block in blocks:
            self.rows_read += block.size
            yield block
        if self.tally.exceeds(self.reading.settings.max_rejected_share, self.rows_read):
            raise self._refusal("its")

    def _count_rejections(self) -> None:
        for _ in self._blocks():
            if self.tally.unusable == self.rows_read >= _HOPELESS_ROWS:
                raise self._refusal("its first")
        self.rows_read = 0

    def _time_header(self) -> str:
        """The table's own name for the column of times, if they come from one column."""
        place = find_layout(self.table.names, self.reading.settings).get(self.kind.clock[0])
        is_single = place and len(self.kind.clock) == len(place.indexes) == 1 and not place.leading
        return self.table.names[place.indexes[0]] if place and is_single else ""

    def _survey(self) -> tuple[Survey, bool]:
        """Also says whether so many rows look unusable that they should be counted before the run."""
        reader, steps, survey, tally = self._reader(), self._steps(), Survey(), RejectionTally()
        share, tried, trier, numbers = self.reading.settings.max_rejected_share, 0, self._reader(), count()
        for blocks in neighbours(self.table.blocks(self._time_header())):
            whole = joined(blocks)
            survey.add(whole, row_times(self.kind, reader.columns(whole)))
            for block, number in zip(blocks, numbers, strict=False):
                is_trial = number < _FIRST_BLOCKS_TRIED or number % _THEN_ONE_BLOCK_IN == 0
                if is_trial or (share < 1 and tally.unusable == tried < _HOPELESS_ROWS):
                    # Through its slab, all the other blocks would be converted too.
                    events, rejections = trier.read(block._replace(cut=None), self.name, steps)
                    # An odd step, since the two taps of rides alternate.
                    for row in events[:: len(events) // _SAMPLED_EVENTS | 1]:
                        self.sample.add(row[0])
                    tally.add(rejections)
                    tried += block.size
                    if share < 1 and tally.unusable == tried >= _HOPELESS_ROWS:
                        self._count_rejections()
        # Rows placed by an order that proves meaningless are rejected from now on, so the floors still hold.
        self._trusts_order = not survey.is_shuffled and not reader.hour.left_a_hole(survey.by_hour)
        doubtful = survey.rows - survey.timed_rows + (0 if self._trusts_order else reader.hour.rows_placed)
        return survey, share < 1 and (tally.exceeds(share / 2, tried) or doubtful > share / 2 * survey.rows)

    def _settle_period(self) -> None:
        settings = self.reading.settings
        if self.kind is not PICKUPS or "period_s" in find_layout(self.table.names, settings):
            return
        zone = settings.local_timezone or self.reading.timezone or self.reading.network.timezone
        period_s = max(self.survey.count_period_s(Calendar(name)) for name in (zone or "UTC", "UTC"))
        if period_s >= _WEEK_S or (period_s < DAY_S and period_s and DAY_S % period_s):
            raise RidecastError(
                f"{self.name}: has one count every {duration_text(period_s)}. "
                "Counts must be for a day, or for a part of one that divides it."
            )
        if period_s and not settings.count_period_s:
            self.reading = replace(
                self.reading, settings=replace(settings, count_period_s=min(period_s, DAY_S))
            )

    def _find_wrong_clocks(self) -> None:
        settings, survey = self.reading.settings, self.survey
        limit_s = settings.max_clock_lead_s
        steps_back = self.kind.device and survey.longest_step_back_s > limit_s
        if steps_back and (stretches := fast_clocks(self._device_times(), limit_s)):
            self._screens.append(fast_clock_screen(self.kind, stretches))
        if settings.reject_stray_dates and (hours := stray_hours(survey.by_hour)):
            self._screens.append(stray_date_screen(self.kind, hours))

    def _device_times(self) -> Iterator[tuple[int, str, float]]:
        reader = self._reader()
        joins = self._steps()[:1] if self.package else []
        for block in self.table.blocks():
            columns = reader.columns(block)
            times = row_times(self.kind, columns)
            for join in joins:
                join(columns, times)
            for position, device, at in zip(
                block.positions, row_devices(self.kind, columns), times, strict=True
            ):
                if device and at is not None:
                    yield position, device, at

    def _refusal(self, which: str) -> RidecastError:
        tally = self.tally
        causes = " ".join(
            f"{rows:,} like {self.table.unit} {position}: {reason}."
            for rows, position, reason in tally.causes(3)
        )
        rejected = tally.unusable + tally.set_aside
        rest = " To run on the rest anyway, raise input.max_rejected_share." * (rejected < self.rows_read)
        return RidecastError(
            f"{self.name}: {rejected:,} of {which} {self.rows_read:,} rows cannot be used as "
            f"{self.kind.name}. {causes}{rest}"
        )
