"""Loans at risk, period by period, held as partitions of whole loans."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, TypeVar, cast

import numpy as np
import pandas as pd
import polars as pl

from riskcore.compute import Flags, Floats, Ints, map_parts
from riskcore.data import columns as c
from riskcore.data.batches import homes, partitions_for, scatter
from riskcore.data.calendar import Calendar
from riskcore.data.covariates import Covariate, list_covariates
from riskcore.data.definitions import Definitions, Use
from riskcore.data.economy import Economy
from riskcore.data.quality import Quality
from riskcore.messages import Caution, Unsupported

Result = TypeVar("Result")
Event = Literal["default", "prepaid"]

SAMPLE_ROWS = 35_000


class Partition:
    """Whole loans, sorted by loan and period. Text is an Enum; numbers are floats with NaN."""

    def __init__(self, frame: pl.DataFrame) -> None:
        self.frame = frame.rechunk()
        self._known: dict[Hashable, Any] = {}

    def __len__(self) -> int:
        return self.frame.height

    def numbers(self, name: str) -> Floats:
        """In single precision where that is exact."""
        return self.remember(("numbers", name), lambda: self.frame[name].to_numpy())

    def codes(self, name: str) -> Ints:
        """Each row's place among `levels(name)`, -1 where blank."""
        return self.remember(
            ("codes", name),
            lambda: self.frame[name].to_physical().cast(pl.Int32).fill_null(-1).to_numpy(),
        )

    def remember(self, key: Hashable, work_out: Callable[[], Result]) -> Result:
        if key not in self._known:
            self._known[key] = work_out()
        return self._known[key]

    def levels(self, name: str) -> list[str]:
        return self.remember(
            ("levels", name), lambda: cast(pl.Enum, self.frame[name].dtype).categories.to_list()
        )

    @cached_property
    def period(self) -> Ints:
        return self.frame[c.PERIOD].to_numpy()

    @cached_property
    def default(self) -> Flags:
        return self.frame[c.DEFAULT].to_numpy()

    @cached_property
    def prepaid(self) -> Flags:
        return self.frame[c.PREPAID].to_numpy()

    @cached_property
    def active(self) -> Flags:
        """Whether the loan is still on the book at the end of the row's period."""
        return ~(self.default | self.prepaid | self.frame[c.CLOSED].to_numpy())

    @cached_property
    def starts(self) -> Ints:
        """The first row of each loan."""
        return np.flatnonzero(np.diff(self.codes(c.LOAN), prepend=-1))

    @cached_property
    def ends(self) -> Ints:
        """The last row of each loan."""
        return np.flatnonzero(np.diff(self.codes(c.LOAN), append=-1))

    @cached_property
    def first_row(self) -> Ints:
        """For each row, the first row of its loan."""
        return np.repeat(self.starts, self.ends - self.starts + 1)

    @cached_property
    def _key(self) -> Ints:
        return (self.codes(c.LOAN).astype(np.int64) << 32) + self.period

    def earlier(self, index: Ints, periods: int) -> Ints:
        """The same loans' rows `periods` earlier, -1 where a loan was not observed then."""
        wanted = self._key[index] - periods
        found = np.searchsorted(self._key, wanted)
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
        late = np.append(np.nan, self.numbers(c.MONTHS_LATE)[:-1])
        late[np.diff(self._key, prepend=0) != 1] = np.nan
        # A new loan starts current, and so does one that returns after a cure.
        late[self.starts] = np.where(self.numbers(c.AGE)[self.starts] <= 1, 0, np.nan)
        late[1:][self.default[:-1] & (np.diff(self.codes(c.LOAN)) == 0)] = 0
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

    def compact(column: pl.Series) -> pl.Series:
        values = column.fill_null(np.nan).to_numpy()
        head = values[:1000]
        if np.array_equal(head.astype(np.float32), head, True):
            single = values.astype(np.float32)
            values = single if np.array_equal(single, values, True) else values
        return pl.Series(column.name, values)

    with np.errstate(over="ignore"):
        frame = pl.DataFrame([compact(each) if each.dtype.is_float() else each for each in frame])
    # A batch that is one partition already may be somewhat over the size.
    count = partitions_for(frame.height / 1.5)
    parts = scatter(frame, homes(frame[c.DRAW].to_numpy(), count), count)
    return [Partition(part) for part in parts if part.height]


def period_range(partitions: Sequence[Partition]) -> range:
    ends = np.array([(part.period.min(), part.period.max()) for part in partitions])
    return range(int(ends.min()), int(ends.max()) + 1)


@dataclass(frozen=True, eq=False, repr=False)
class Portfolio:
    """Loan histories with their roles resolved, their Economy, and notes on what was found."""

    partitions: Sequence[Partition]
    calendar: Calendar
    periods: range
    roles: Mapping[str, str]
    uses: Mapping[str, Use]
    economy: Economy
    definitions: Definitions
    quality: Quality
    notes: tuple[str, ...]
    name: str
    layout: str = "panel"
    simulated: bool = False
    survey: pl.DataFrame | None = None
    ltv_unit: float = 100  # the value of LTV at which the loan equals the house
    rate_unit: float = 100  # and the value of a rate of 100%

    def __repr__(self) -> str:
        return f"<Portfolio {self.name}: {self.loans:,} loans, {self.rows:,} rows>"

    def map(self, work: Callable[[Partition], Result]) -> list[Result]:
        return map_parts(work, self.partitions)

    @cached_property
    def rows(self) -> int:
        return sum(map(len, self.partitions))

    @cached_property
    def loans(self) -> int:
        return sum(len(part.starts) for part in self.partitions)

    @cached_property
    def defaults(self) -> int:
        return sum(int(part.default.sum()) for part in self.partitions)

    @cached_property
    def prepayments(self) -> int:
        return sum(int(part.prepaid.sum()) for part in self.partitions)

    @cached_property
    def covariates(self) -> dict[str, Covariate]:
        """Everything a model may use: columns, derived covariates and macro series."""
        return list_covariates(
            self.partitions[0].frame.schema, self.roles, self.economy, self.definitions, self.timed
        )

    @cached_property
    def changing(self) -> frozenset[str]:
        """The recorded columns that change over time in more than 1% of loans."""
        recorded = [each for each in self.covariates.values() if each.kind == "recorded"]

        def loans_changed(part: Partition) -> list[np.intp]:
            columns = ((part.codes if r.categorical else part.numbers)(r.name) for r in recorded)
            return [
                np.count_nonzero(
                    np.fmax.reduceat(v, part.starts) > np.fmin.reduceat(v, part.starts)
                )
                for v in columns
            ]

        changed = np.sum(self.map(loans_changed), axis=0)
        return frozenset(
            r.name for r, n in zip(recorded, changed, strict=True) if n > self.loans / 100
        )

    @property
    def timed(self) -> bool:
        return self.layout != "cross-section"

    @property
    def has_arrears(self) -> bool:
        return c.MONTHS_LATE in self.covariates

    def require_history(self, work: str) -> None:
        if not self.timed:
            raise Unsupported(
                f"{work} need dates, and {self.name} has one row per loan with only its outcome. "
                "Add an origination date and an event date, or a row per loan and period."
            )

    @property
    def sample_share(self) -> float:
        """The share of loans from which quantiles are taken."""
        return min(1.0, max(SAMPLE_ROWS / self.rows, 1000 / self.loans))

    def until(self, period: int, window: int | None = None) -> "Portfolio":
        """The portfolio as it was known at the end of a period, or its last `window` periods."""
        first = self.periods[0] if window is None else max(self.periods[0], period - window + 1)
        unresolved = pl.col(c.RESOLVED) > period
        return replace(
            self._keep(
                lambda frame: frame.filter(pl.col(c.PERIOD).is_between(first, period)).with_columns(
                    pl.when(unresolved).then(np.nan).otherwise(name).alias(name)
                    for name in (c.LGD, c.RESOLVED)
                )
            ),
            economy=self.economy.until(period),
            periods=range(first, min(period, self.periods[-1]) + 1),
        )

    def split_loans(self, share: float, repeat: int = 0) -> tuple["Portfolio", "Portfolio"]:
        """About `share` of the loans and the rest, decided by loan id alone."""
        chosen = pl.col(c.DRAW) * (1 + 104_729 * repeat) % 1 < share
        return self._keep(lambda f: f.filter(chosen)), self._keep(lambda f: f.filter(~chosen))

    def active(self, recent: int) -> "Portfolio":
        """The loans that are active in the last period, with only their first and recent rows."""
        last = self.periods[-1]

        def rows(part: Partition) -> pl.DataFrame:
            alive = np.zeros(len(part), bool)
            alive[part.first_row[part.active_at(last)]] = True
            needed = part.period >= last - recent
            needed[part.starts] = True
            return part.frame.filter(alive[part.first_row] & needed)

        return replace(
            self, partitions=tuple(Partition(each) for each in self.map(rows) if each.height)
        )

    def sample_of(self, most: int) -> tuple["Portfolio", list[str]]:
        """At most about so many loans, in memory, with a note if that is not all of them."""
        if self.loans <= most:
            return self, []
        sample = self.split_loans(most / self.loans)[0]
        return sample, [
            Caution(f"This uses a seeded sample of {sample.loans:,} of the {self.loans:,} loans.")
        ]

    def _keep(self, change: Callable[[pl.DataFrame], pl.DataFrame]) -> "Portfolio":
        parts = (Partition(change(part.frame)) for part in self.partitions)
        return replace(self, partitions=tuple(part for part in parts if len(part)))

    def totals(self, by: Sequence[pl.Expr], **sums: pl.Expr) -> pd.DataFrame:
        """Sums by group over all partitions."""

        def add(part: Partition) -> pl.DataFrame:
            values = (value.cast(pl.Float64).fill_nan(None).sum() for value in sums.values())
            return part.frame.group_by(by).agg(**dict(zip(sums, values, strict=True)))

        keys = [key.meta.output_name() for key in by]
        return pl.concat(self.map(add)).group_by(keys).sum().sort(keys).to_pandas()
