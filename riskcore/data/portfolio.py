"""Loans at risk, period by period, held as partitions of whole loans."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
import polars as pl

from riskcore.cache import cached_property
from riskcore.compute import Flags, Floats, Lazy, each_part, map_parts, sum_parts
from riskcore.data import columns as c
from riskcore.data.calendar import Calendar
from riskcore.data.covariates import Covariate, list_covariates
from riskcore.data.definitions import Definitions, Use
from riskcore.data.economy import Economy
from riskcore.data.partition import Partition, homes, merged, stacked
from riskcore.data.quality import Quality
from riskcore.data.reading import Reading
from riskcore.messages import Caution, Note, Unsupported

Result = TypeVar("Result")

FEW_PARTITIONS = 4
SAMPLE_ROWS = 35_000
_LEAST_SAMPLE_LOANS = 1000
_MOST_ROWS_GATHERED = 2_000_000
_ROWS_TO_REFIT = 400_000
_DEFAULTS_TO_REFIT = 1000
_CHANGING_PERCENT = 1
_TITLES = {
    "ltv": "Current LTV",
    "original_ltv": "Original LTV",
    "rate": "Interest rate",
    "balance": "Balance",
    "original_balance": "Original balance",
    "remaining": "Remaining term",
}
_RESHUFFLE = 104_729  # a large prime: each repeat of a split reads other digits of the draw


class _Counts(NamedTuple):
    rows: int = 0
    loans: int = 0
    defaults: int = 0
    prepayments: int = 0


@dataclass(frozen=True, eq=False, repr=False)
class Portfolio:
    """Loan histories with their roles resolved, their Economy, and notes on what was found.

    `partitions` hold the rows at risk of default, from which models learn. `workouts` hold the
    loans that have defaulted, from shortly before that to their last row, and those whose status
    is unknown today. `data.book` puts the two together.
    """

    partitions: Sequence[Partition]
    calendar: Calendar
    periods: range
    roles: Mapping[str, str]
    uses: Mapping[str, Use]
    economy: Economy
    definitions: Definitions
    quality: Quality
    notes: tuple[Note, ...]
    name: str
    workouts: Sequence[Partition] = ()
    interest_only: bool = False  # whether projections let no loan repay principal
    layout: str = "panel"
    simulated: bool = False
    survey: pl.DataFrame | None = None
    sources: Mapping[str, Any] = field(default_factory=dict)  # the files, by argument of `read`
    reading: Reading = field(default_factory=Reading)
    first_rows: pl.DataFrame | None = None  # of the loan files, as written; a store keeps none
    ltv_unit: float = 100  # the value of LTV at which the loan equals the house
    original_ltv_unit: float = 100
    rate_unit: float = 100  # the value of a rate of 100%

    def __repr__(self) -> str:
        return f"<Portfolio {self.name}: {self.loans:,} loans, {self.rows:,} rows>"

    def map(self, work: Callable[[Partition], Result]) -> list[Result]:
        """Each partition's result, in their order, worked out on all cores or on a cluster."""
        return map_parts(work, self.partitions)

    @cached_property
    def memory(self) -> dict[Hashable, Any]:
        """For small results that took a pass over the rows."""
        return {}

    @cached_property
    def _counts(self) -> _Counts:
        def add(part: Partition) -> list[int]:
            return [len(part), len(part.starts), int(part.default.sum()), int(part.prepaid.sum())]

        return _Counts(*sum_parts(add, self.partitions) or ())

    @property
    def rows(self) -> int:
        """The number of loan-periods at risk."""
        return self._counts.rows

    @property
    def loans(self) -> int:
        """The number of loans with at least one period at risk."""
        return self._counts.loans

    @property
    def defaults(self) -> int:
        """The number of default events; a loan that re-enters may have several."""
        return self._counts.defaults

    @property
    def prepayments(self) -> int:
        """The number of loans repaid in full before maturity."""
        return self._counts.prepayments

    @cached_property
    def covariates(self) -> dict[str, Covariate]:
        """Everything a model may use: columns, derived covariates and macro series."""
        first = self.partitions[0]
        return list_covariates(
            first.table(name for name in first.columns if not name.startswith(c.PREFIX)).schema,
            self.roles,
            self.economy,
            self.definitions,
            self.timed,
        )

    def title(self, name: str) -> str:
        """A covariate's name in a sentence: that of its role, or else the column's own."""
        covariate = self.covariates.get(name)
        if covariate and covariate.is_macro:
            return self.economy.title(covariate.source) + name.removeprefix(covariate.source)
        return next(
            (title for role, title in _TITLES.items() if self.roles.get(role) == name), name
        )

    @cached_property
    def changing(self) -> frozenset[str]:
        """The recorded columns that change over time in more than 1% of loans."""
        recorded = [each for each in self.covariates.values() if each.kind == "recorded"]

        def loans_changed(part: Partition, column: Covariate) -> np.intp:
            values = part.codes(column.name) if column.categorical else part.numbers(column.name)
            highest = np.fmax.reduceat(values, part.starts)
            lowest = np.fmin.reduceat(values, part.starts)
            return np.count_nonzero(highest > lowest)

        by_partition = self.map(lambda part: [loans_changed(part, each) for each in recorded])
        changed = np.sum(by_partition, axis=0)
        least = self.loans * _CHANGING_PERCENT / 100
        return frozenset(
            each.name for each, loans in zip(recorded, changed, strict=True) if loans > least
        )

    @property
    def timed(self) -> bool:
        """Whether rows have periods, as all but a cross-section's do."""
        return self.layout != "cross-section"

    @property
    def has_arrears(self) -> bool:
        """Whether the data says how late each loan is."""
        return c.MONTHS_LATE in self.covariates

    def require_history(self, work: str) -> None:
        """Refuse a cross-section. `work` is a plural, such as "Backtests"."""
        if not self.timed:
            raise Unsupported(
                f"{work} need dates, and {self.name} has one row per loan with only its outcome. "
                "Add an origination date and an event date, or a row per loan and period."
            )

    @property
    def sample_share(self) -> float:
        """The share of loans from which quantiles are taken."""
        return min(1.0, max(SAMPLE_ROWS / self.rows, _LEAST_SAMPLE_LOANS / self.loans))

    def until(self, period: int, window: int | None = None) -> "Portfolio":
        """The portfolio as it was known at the end of a period, or its last `window` periods."""
        first = self.periods[0] if window is None else max(self.periods[0], period - window + 1)

        def rows(part: Partition) -> Flags:
            return (part.period >= first) & (part.period <= period)

        return replace(
            self,
            partitions=narrowed(self.partitions, rows, period),
            workouts=narrowed(self.workouts, lambda part: part.period <= period, period),
            economy=self.economy.until(period),
            periods=range(first, min(period, self.periods[-1]) + 1),
        )

    def split_loans(self, share: float, repeat: int = 0) -> tuple["Portfolio", "Portfolio"]:
        """About `share` of the loans and the rest, decided by loan id alone."""

        def chosen(part: Partition) -> Flags:
            return part.numbers(c.DRAW) * (1 + _RESHUFFLE * repeat) % 1 < share

        return self.keep(chosen), self.keep(lambda part: ~chosen(part))

    def sample_of(self, most: int) -> tuple["Portfolio", list[Note]]:
        """At most about so many loans, with a note if that is not all of them."""
        if self.loans <= most:
            return self, []
        share = most / self.loans
        sample = self.keep(lambda part: part.numbers(c.DRAW) < share)
        text = f"This uses a seeded sample of {sample.loans:,} of the {self.loans:,} loans."
        return sample, [Caution(text, "method")]

    def levels(self, name: str) -> list[str]:
        """Every level of a column of text, in order."""
        key = ("levels", name)
        if key not in self.memory:
            parts = [*self.map(lambda part: part.levels(name))]
            parts += [part.levels(name) for part in self.workouts]
            self.memory[key] = sorted(set().union(*parts))
        return self.memory[key]

    def one_in(self, many: int) -> "Portfolio":
        """One loan in so many, by its id. For a power of two, that takes whole partitions."""
        if many == 1:
            return self
        chosen = self.keep(lambda part: homes(part.numbers(c.DRAW), many) == 0)
        return replace(chosen, workouts=self.workouts)

    def thinning(self, until: int, window: int | None = None) -> int:
        """The largest power of two for `one_in` that leaves enough to refit on, as known then."""
        if "by period" not in self.memory:
            sums = {"rows": pl.col(c.DEFAULT).is_not_null(), "defaults": pl.col(c.DEFAULT)}
            self.memory["by period"] = self.totals([pl.col(c.PERIOD)], **sums).set_index(c.PERIOD)
        known = self.memory["by period"].loc[window and until - window + 1 : until].sum()
        spare = min(known["rows"] / _ROWS_TO_REFIT, known["defaults"] / _DEFAULTS_TO_REFIT)
        return 2 ** int(np.log2(max(spare, 1)))

    def around(self, first: int, last: int) -> "Portfolio":
        """Only what forecasts from those periods read: their rows, first and last rows, exits."""
        if len(self.partitions) <= FEW_PARTITIONS or isinstance(self.partitions, Lazy):
            return self

        def needed(part: Partition) -> Flags:
            rows = (part.period >= first) & (part.period <= last)
            present = np.logical_or.reduceat(rows, part.starts)
            exits = np.flatnonzero(part.default | part.prepaid)
            rows[exits] |= present[np.searchsorted(part.starts, exits, "right") - 1]
            rows[part.starts] |= present
            rows[part.ends] |= present
            return rows

        return replace(self, partitions=narrowed(self.partitions, needed), workouts=())

    def with_loans(self, draws: Floats) -> "Portfolio":
        """The loans that have these draws, which tell them apart as well as their ids."""
        return self.keep(lambda part: np.isin(part.numbers(c.DRAW), draws))

    def keep(self, rule: Callable[[Partition], Flags]) -> "Portfolio":
        """The rows that meet a rule, which must take or leave each loan whole."""
        return replace(
            self, partitions=narrowed(self.partitions, rule), workouts=narrowed(self.workouts, rule)
        )

    def totals(self, by: Sequence[pl.Expr], **sums: pl.Expr) -> pd.DataFrame:
        """Sums by group over all partitions."""
        used = {name for each in (*by, *sums.values()) for name in each.meta.root_names()}

        def add(part: Partition) -> pl.DataFrame:
            values = (value.cast(pl.Float64).fill_nan(None).sum() for value in sums.values())
            return part.table(used).group_by(by).agg(**dict(zip(sums, values, strict=True)))

        keys = [key.meta.output_name() for key in by]
        return pl.concat(self.map(add)).group_by(keys).sum().sort(keys).to_pandas()


def narrowed(
    partitions: Sequence[Partition], rule: Callable[[Partition], Flags], known_at: int | None = None
) -> Sequence[Partition]:
    """The rows that meet a rule. Rows on disk stay there, unless few are kept."""

    def kept(part: Partition) -> Partition:
        flags = rule(part)
        return part if known_at is None and flags.all() else part.where(flags, known_at)

    if not isinstance(partitions, Lazy):
        found = tuple(filter(len, map_parts(kept, partitions)))
        is_tiny = sum(map(len, found)) < SAMPLE_ROWS
        return stacked(found) if len(found) > FEW_PARTITIONS or is_tiny else found
    sizes = map_parts(lambda part: np.count_nonzero(rule(part)), partitions)
    parts = Lazy(Lazy(kept, partitions).__getitem__, np.flatnonzero(sizes).tolist())
    if sum(sizes) > _MOST_ROWS_GATHERED:
        return parts
    return merged(map(Partition.of, each_part(lambda part: part.table(), parts)))
