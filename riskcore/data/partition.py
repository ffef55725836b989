"""The rows of some whole loans, the unit of work of every method, and which loans go where."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, Literal, TypeVar, cast

import numpy as np
import pandas as pd
import polars as pl

from riskcore.cache import cached_property
from riskcore.compute import Flags, Floats, Ints, map_parts
from riskcore.data import columns as c

Result = TypeVar("Result")
Event = Literal["default", "prepaid"]
PARTITION_ROWS = 320_000

_HOME = "__home"
_OVERSIZE = 1.5  # a batch that is one partition already may be so many times the usual size
_MOST_BYTE_LEVELS = 100  # fewer levels than this are coded in one byte
_PERIOD_BITS = 32  # a row's key has its loan above these bits, and its period in them
_AFTER_ALL_KEYS = 2**62
_FLOAT_BITS = 53  # the precision of a double
_HOME_BITS = 20
_FIRST_LOOK = 1000  # values that are tried before a whole column is


class Partition:
    """Whole loans, sorted by loan and period. Text is an Enum; numbers are floats with NaN."""

    def __init__(self, columns: Sequence[str], load: Callable[[str], pl.Series]) -> None:
        """A column is loaded when it is first used."""
        self.columns = columns
        self._load = load
        self._known: dict[Hashable, Any] = {}

    @classmethod
    def of(cls, frame: pl.DataFrame) -> "Partition":
        """From rows in memory that are sorted and typed already."""
        return cls(frame.columns, frame.rechunk().get_column)

    def __len__(self) -> int:
        return len(self.period)

    def column(self, name: str) -> pl.Series:
        """A column as it is stored, loaded once."""
        return self.remember(("column", name), lambda: self._load(name).rechunk())

    def unkept(self, name: str) -> pl.Series:
        """As `column`, for a caller that keeps its own copy."""
        return self._known["column", name] if ("column", name) in self._known else self._load(name)

    def table(self, names: Iterable[str] | None = None) -> pl.DataFrame:
        """The named columns, or all of them."""
        return pl.DataFrame([self.column(name) for name in names or self.columns])

    def where(self, kept: Flags, known_at: int | None = None) -> "Partition":
        """Some rows, without the losses that were settled only after `known_at`."""
        flags = pl.Series(kept)

        def load(name: str) -> pl.Series:
            column = self.unkept(name).filter(flags)
            if known_at is not None and name in (c.LGD, c.LOSS, c.RESOLVED):
                later = self.numbers(c.RESOLVED)[kept] > known_at
                return pl.Series(name, np.where(later, np.nan, column.to_numpy()))
            return column

        return Partition(self.columns, load)

    def numbers(self, name: str) -> Floats:
        """A value per row, NaN where blank; in single precision where that is exact."""
        return self.remember(("numbers", name), lambda: self.column(name).to_numpy())

    def optional(self, name: str, index: Ints | slice = slice(None)) -> Floats:
        """Some rows of a column that not every portfolio has; NaN if this one does not."""
        if name in self.columns:
            return self.numbers(name)[index].astype(float, copy=False)
        return np.full(len(self.period[index]), np.nan)

    def codes(self, name: str) -> Ints:
        """Each row's place among `levels(name)`, -1 where blank."""

        def work_out() -> Ints:
            kind = pl.Int8 if len(self.levels(name)) < _MOST_BYTE_LEVELS else pl.Int32
            return self.column(name).to_physical().cast(kind).fill_null(-1).to_numpy()

        return self.remember(("codes", name), work_out)

    def remember(self, key: Hashable, work_out: Callable[[], Result]) -> Result:
        """The result of `work_out`, kept under `key` for as long as the partition lives."""
        if key not in self._known:
            self._known[key] = work_out()
        return self._known[key]

    def levels(self, name: str) -> list[str]:
        """The distinct values of a text column. Each partition has its own."""
        return self.remember(
            ("levels", name), lambda: cast(pl.Enum, self.column(name).dtype).categories.to_list()
        )

    @cached_property
    def period(self) -> Ints:
        """Each row's period, as the portfolio's Calendar counts them."""
        return self.column(c.PERIOD).to_numpy()

    @cached_property
    def default(self) -> Flags:
        """Whether the loan defaults in the row's period."""
        return self.column(c.DEFAULT).to_numpy()

    @cached_property
    def prepaid(self) -> Flags:
        """Whether the loan prepays in the row's period."""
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
        return np.repeat(self.starts.astype(np.int32), self.ends - self.starts + 1)

    @cached_property
    def _key(self) -> Ints:
        """A rising number per row. Within a loan, keys differ as periods do."""
        return (self.first_row.astype(np.int64) << _PERIOD_BITS) + self.period

    def earlier(self, index: Ints, periods: int) -> Ints:
        """The same loans' rows `periods` earlier, -1 where a loan was not observed then."""
        wanted = self._key[index] - periods
        # Unless a history has gaps, the row is just so many rows back.
        found = np.maximum(index - periods, self.first_row[index])
        gaps = np.flatnonzero(self._key[found] < wanted)
        found[gaps] = np.searchsorted(self._key, wanted[gaps])
        return np.where(self._key[found] == wanted, found, -1)

    def wait(self, event: Event, index: Ints | slice) -> Ints:
        """Periods from each row to its loan's next such event.

        If there is none, the count runs on to a later loan's key, and so exceeds any horizon.
        """
        happens = self.default if event == "default" else self.prepaid
        events = self.remember(event, lambda: np.append(self._key[happens], _AFTER_ALL_KEYS))
        start = self._key[index]
        return events[np.searchsorted(events, start, side="right")] - start

    def within(self, event: Event, index: Ints | slice, horizon: int) -> Flags:
        """Whether the event comes in the `horizon` periods after each row."""
        return self.wait(event, index) <= horizon

    def rows_in(self, first: int, last: int) -> Ints:
        """The rows of a run of periods, period by period."""
        order, periods = self.remember("by period", self._by_period)
        start, stop = np.searchsorted(periods, np.array([first, last + 1], periods.dtype))
        return order[start:stop].astype(np.intp)

    def _by_period(self) -> tuple[Ints, Ints]:
        order = np.argsort((self.period - self.period.min()).astype(np.int16), kind="stable")
        return order.astype(np.int32), self.period[order].astype(np.int32)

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
        """A period's rows whose loans are still on the book at its end."""
        index = self.rows_in(period, period)
        return index[self.active[index]]


def split(frame: pl.DataFrame) -> list[Partition]:
    """Sorted rows as partitions. A loan's id alone decides which, so other loans do not move it."""
    frame = pl.DataFrame([_compact(each) if each.dtype.is_float() else each for each in frame])
    count = partitions_for(frame.height / _OVERSIZE)
    parts = scatter(frame, homes(frame[c.DRAW].to_numpy(), count), count)
    return [Partition.of(_without_copies(part.rechunk())) for part in parts if part.height]


def _without_copies(frame: pl.DataFrame) -> pl.DataFrame:
    """Equal columns share their memory, as the file's balance and riskcore's own mostly can."""
    kept: list[pl.Series] = []
    for column in frame:
        alike = (each for each in kept if each.dtype == column.dtype and each.dtype.is_float())
        first = column.head(_FIRST_LOOK)
        same = (
            each for each in alike if each.head(_FIRST_LOOK).equals(first) and each.equals(column)
        )
        kept.append(next(same, column).alias(column.name))
    return pl.DataFrame(kept)


def _compact(column: pl.Series) -> pl.Series:
    """With NaN for blanks, and in single precision if that loses nothing."""

    def exact(values: Floats) -> bool:
        with np.errstate(over="ignore"):
            return bool(((values.astype(np.float32) == values) | np.isnan(values)).all())

    if column.null_count() == len(column):
        return pl.Series(column.name, np.full(len(column), np.nan, np.float32))
    column = column.fill_null(np.nan) if column.has_nulls() else column
    values = column.to_numpy()
    if column.dtype != pl.Float32 and exact(values[:_FIRST_LOOK]) and exact(values):
        return column.cast(pl.Float32)
    return column


def stacked(partitions: Sequence[Partition]) -> tuple[Partition, ...]:
    """Small neighbours as one, since each pass over a partition has a fixed cost.

    A column is stacked when it is first used.
    """
    groups: list[list[Partition]] = []
    for part in partitions:
        alike = groups and groups[-1][0].columns == part.columns
        if alike and sum(map(len, groups[-1])) + len(part) <= PARTITION_ROWS:
            groups[-1].append(part)
        else:
            groups.append([part])
    return tuple(
        Partition(group[0].columns, partial(_stacked_column, group)) if group[1:] else group[0]
        for group in groups
    )


def _stacked_column(parts: Sequence[Partition], name: str) -> pl.Series:
    pieces = [part.unkept(name) for part in parts]
    if all(each.dtype == pieces[0].dtype for each in pieces):
        return pl.concat(pieces)
    if isinstance(pieces[0].dtype, pl.Enum):
        return _stacked_text(pieces)
    return pl.concat([each.to_frame() for each in pieces], how="vertical_relaxed").to_series()


def _stacked_text(pieces: Sequence[pl.Series]) -> pl.Series:
    """Each level that occurs is looked up once, and not once per row."""
    runs = pl.concat(
        each.rle().struct.unnest().with_columns(pl.col("value").cast(pl.String)) for each in pieces
    )
    levels = runs["value"]
    if pieces[0].name != c.LOAN:  # whose unused levels are many, and mean nothing
        levels = pl.concat([cast(pl.Enum, each.dtype).categories for each in pieces])
    coded = runs["value"].cast(pl.Enum(levels.unique().sort()))
    return coded.gather(np.repeat(np.arange(len(runs)), runs["len"])).alias(pieces[0].name)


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
    """From the earliest period of any row to the latest."""
    ends = np.array(map_parts(lambda part: (part.period.min(), part.period.max()), partitions))
    return range(int(ends.min()), int(ends.max()) + 1)


def draws(loans: pl.Series) -> Floats:
    """For each row, a number in [0, 1) that depends on its loan's id and on nothing else."""
    runs = loans.rle().struct.unnest()
    ids = runs["value"].cast(pl.String).fill_null("").to_numpy()
    hashes = pd.util.hash_array(ids, categorize=False)
    fractions = (hashes >> np.uint64(64 - _FLOAT_BITS)) / 2.0**_FLOAT_BITS
    return np.repeat(fractions, runs["len"].to_numpy())


def partitions_for(rows: float) -> int:
    """The least power of two of partitions that holds so many rows."""
    count = 1
    while count * PARTITION_ROWS < int(rows):
        count *= 2
    return count


def homes(draw: Floats, partitions: int) -> Ints:
    """Each row's partition, by its draw's low digits: hold-outs and samples use the high ones."""
    return (draw * 2**_HOME_BITS).astype(np.int64) % partitions


def scatter(frame: pl.DataFrame, home: Ints, partitions: int) -> list[pl.DataFrame]:
    """A frame's rows by partition, in their order."""
    if partitions == 1:
        return [frame]
    groups = frame.with_columns(pl.Series(_HOME, home)).partition_by(
        _HOME, include_key=False, as_dict=True
    )
    return [groups.get((number,), frame.clear()) for number in range(partitions)]


def gathered(chunks: Iterable[pl.DataFrame], rows: int) -> Iterator[pl.DataFrame]:
    """Chunks stacked until each has at least so many rows; the last may have fewer."""
    waiting: list[pl.DataFrame] = []
    for chunk in chunks:
        waiting.append(chunk)
        if sum(map(len, waiting)) >= rows:
            yield pl.concat(waiting, how="diagonal_relaxed", rechunk=True)
            waiting = []
    if waiting:
        yield pl.concat(waiting, how="diagonal_relaxed", rechunk=True)
