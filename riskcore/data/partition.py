"""The rows of some whole loans: the unit of work of every method."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, Literal, TypeVar, cast

import numpy as np
import pandas as pd
import polars as pl

from riskcore.compute import Flags, Floats, Ints, map_parts
from riskcore.data import columns as c

Result = TypeVar("Result")
Event = Literal["default", "prepaid"]
PARTITION_ROWS = 320_000
_HOME = "__home"


class Partition:
    """Whole loans, sorted by loan and period. Text is an Enum; numbers are floats with NaN."""

    def __init__(self, columns: Sequence[str], load: Callable[[str], pl.Series]) -> None:
        """A column is loaded when it is first used."""
        self.columns, self._load = columns, load
        self._known: dict[Hashable, Any] = {}

    @classmethod
    def of(cls, frame: pl.DataFrame) -> "Partition":
        return cls(frame.columns, frame.rechunk().get_column)

    def __len__(self) -> int:
        return len(self.period)

    def column(self, name: str) -> pl.Series:
        return self.remember(("column", name), lambda: self._load(name).rechunk())

    def table(self, names: Iterable[str] | None = None) -> pl.DataFrame:
        return pl.DataFrame([self.column(name) for name in names or self.columns])

    def where(self, kept: Flags, known_at: int | None = None) -> "Partition":
        """Some rows, without the losses that were settled only after `known_at`."""
        flags = pl.Series(kept)

        def load(name: str) -> pl.Series:
            column = self.column(name).filter(flags)
            if known_at is not None and name in (c.LGD, c.RESOLVED):
                later = self.numbers(c.RESOLVED)[kept] > known_at
                return pl.Series(name, np.where(later, np.nan, column.to_numpy()))
            return column

        return Partition(self.columns, load)

    def numbers(self, name: str) -> Floats:
        """In single precision where that is exact."""
        return self.remember(("numbers", name), lambda: self.column(name).to_numpy())

    def codes(self, name: str) -> Ints:
        """Each row's place among `levels(name)`, -1 where blank."""

        def work_out() -> Ints:
            kind = pl.Int8 if len(self.levels(name)) < 100 else pl.Int32
            return self.column(name).to_physical().cast(kind).fill_null(-1).to_numpy()

        return self.remember(("codes", name), work_out)

    def remember(self, key: Hashable, work_out: Callable[[], Result]) -> Result:
        if key not in self._known:
            self._known[key] = work_out()
        return self._known[key]

    def levels(self, name: str) -> list[str]:
        return self.remember(
            ("levels", name), lambda: cast(pl.Enum, self.column(name).dtype).categories.to_list()
        )

    @cached_property
    def period(self) -> Ints:
        return self.column(c.PERIOD).to_numpy()

    @cached_property
    def default(self) -> Flags:
        return self.column(c.DEFAULT).to_numpy()

    @cached_property
    def prepaid(self) -> Flags:
        return self.column(c.PREPAID).to_numpy()

    @cached_property
    def active(self) -> Flags:
        """Whether the loan is still on the book at the end of the row's period."""
        return ~(self.default | self.prepaid | self.column(c.CLOSED).to_numpy())

    @cached_property
    def starts(self) -> Ints:
        """The first row of each loan."""
        loan = self.numbers(c.DRAW)  # as good as the id, and quicker to read from a store
        return np.flatnonzero(np.append(len(loan) > 0, loan[1:] != loan[:-1]))

    @cached_property
    def ends(self) -> Ints:
        """The last row of each loan."""
        return np.append(self.starts, len(self))[1:] - 1

    @cached_property
    def first_row(self) -> Ints:
        """For each row, the first row of its loan."""
        return np.repeat(self.starts, self.ends - self.starts + 1)

    @cached_property
    def _key(self) -> Ints:
        return (self.first_row.astype(np.int64) << 32) + self.period

    def earlier(self, index: Ints, periods: int) -> Ints:
        """The same loans' rows `periods` earlier, -1 where a loan was not observed then."""
        wanted = self._key[index] - periods
        # Unless a history has gaps, the row is just so many rows back.
        found = np.maximum(index - periods, self.first_row[index])
        gaps = np.flatnonzero(self._key[found] < wanted)
        found[gaps] = np.searchsorted(self._key, wanted[gaps])
        return np.where(self._key[found] == wanted, found, -1)

    def wait(self, event: Event, index: Ints | slice) -> Ints:
        """Periods from each row to its loan's next such event; a vast number if there is none."""
        events = self.remember(event, lambda: np.append(self._key[getattr(self, event)], 2**62))
        start = self._key[index]
        return events[np.searchsorted(events, start, side="right")] - start

    def within(self, event: Event, index: Ints | slice, horizon: int) -> Flags:
        return self.wait(event, index) <= horizon

    def rows_in(self, first: int, last: int) -> Ints:
        """The rows of a run of periods, period by period."""
        order, periods = self.remember("by period", self._by_period)
        return order[np.searchsorted(periods, first) : np.searchsorted(periods, last, "right")]

    def _by_period(self) -> tuple[Ints, Ints]:
        order = np.argsort((self.period - self.period.min()).astype(np.int16), kind="stable")
        return order, self.period[order]

    @cached_property
    def months_late_before(self) -> Floats:
        """At the start of each row's period; NaN if the loan was not reported the period before."""
        late = np.empty(len(self), np.float32)
        late[1:] = self.numbers(c.MONTHS_LATE)[:-1]
        late[1:][self.period[1:] != self.period[:-1] + 1] = np.nan
        # A new loan starts current, and so does one that returns after a cure.
        late[1:][self.default[:-1]] = 0
        late[self.starts] = np.where(self.numbers(c.AGE)[self.starts] <= 1, 0, np.nan)
        return late

    def snapshots(self, horizon: int, last: int) -> Flags:
        """Each active loan's first row and one per horizon after it, whose window is complete.

        No default falls in two of a loan's windows.
        """
        due = (self.period - self.period[self.first_row]) % horizon == 0
        return due & self.active & (self.period + horizon <= last)

    def active_at(self, period: int) -> Ints:
        index = self.rows_in(period, period)
        return index[self.active[index]]


def split(frame: pl.DataFrame) -> list[Partition]:
    """A loan's id alone decides its partition, so other loans' rows do not move it."""

    def exact_in_single(values: Floats) -> bool:
        return not (np.abs(values - values.astype(np.float32)) > 0).any()

    def compact(column: pl.Series) -> pl.Series:
        values = column.fill_null(np.nan).to_numpy()
        if values.dtype != np.float32 and all(map(exact_in_single, (values[:1000], values))):
            values = values.astype(np.float32)
        return pl.Series(column.name, values)

    with np.errstate(over="ignore", invalid="ignore"):
        frame = pl.DataFrame([compact(each) if each.dtype.is_float() else each for each in frame])
    # A batch that is one partition already may be somewhat over the size.
    count = partitions_for(frame.height / 1.5)
    parts = scatter(frame, homes(frame[c.DRAW].to_numpy(), count), count)
    return [Partition.of(part) for part in parts if part.height]


def merged(partitions: Iterable[Partition]) -> tuple[Partition, ...]:
    """Many small partitions as a few of the usual size."""
    frames = (to_text(part.table()) for part in partitions)
    return tuple(from_text(frame) for frame in gathered(frames, PARTITION_ROWS // 2))


def to_text(frame: pl.DataFrame) -> pl.DataFrame:
    """In types that all partitions share, so that their rows can be stacked."""
    return frame.with_columns(
        pl.selectors.enum().cast(pl.String), pl.selectors.float().cast(pl.Float64)
    )


def from_text(frame: pl.DataFrame) -> Partition:
    """From rows in a partition's order, whose text is plain strings."""

    def coded(column: pl.Series) -> pl.Series:
        levels = column.drop_nulls().unique(maintain_order=True)
        return column.cast(pl.Enum(levels if column.name == c.LOAN else levels.sort()))

    text = map(coded, frame.select(pl.selectors.string()))
    return Partition.of(frame.with_columns(*text, pl.selectors.float().fill_null(np.nan)))


def period_range(partitions: Sequence[Partition]) -> range:
    ends = np.array(map_parts(lambda part: (part.period.min(), part.period.max()), partitions))
    return range(int(ends.min()), int(ends.max()) + 1)


def draws(loans: pl.Series) -> Floats:
    """For each row, a number in [0, 1) that depends on its loan's id and on nothing else."""
    runs = loans.rle().struct.unnest()
    ids = runs["value"].cast(pl.String).fill_null("").to_numpy()
    hashes = pd.util.hash_array(ids, categorize=False)
    return np.repeat((hashes >> np.uint64(11)) / 2.0**53, runs["len"].to_numpy())


def partitions_for(rows: float) -> int:
    return 1 << (max(int(rows) - 1, 0) // PARTITION_ROWS).bit_length()


def homes(draw: Floats, partitions: int) -> Ints:
    """By the draw's low digits, since hold-outs and samples use its high ones."""
    return (draw * 2**20).astype(np.int64) % partitions


def scatter(frame: pl.DataFrame, home: Ints, partitions: int) -> list[pl.DataFrame]:
    """A frame's rows by partition, in their order."""
    if partitions == 1:
        return [frame]
    groups = frame.with_columns(pl.Series(_HOME, home)).partition_by(
        _HOME, include_key=False, as_dict=True
    )
    return [groups.get((number,), frame.clear()) for number in range(partitions)]


def gathered(chunks: Iterable[pl.DataFrame], rows: int) -> Iterator[pl.DataFrame]:
    waiting: list[pl.DataFrame] = []
    for chunk in chunks:
        waiting.append(chunk)
        if sum(map(len, waiting)) >= rows:
            yield pl.concat(waiting, how="diagonal_relaxed", rechunk=True)
            waiting = []
    if waiting:
        yield pl.concat(waiting, how="diagonal_relaxed", rechunk=True)
