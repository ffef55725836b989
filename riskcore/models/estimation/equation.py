"""One equation of a model: its outcome, its rows, and its table of results."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Protocol

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from riskcore import cluster
from riskcore.compute import Flags, Floats, Lazy, OnDemand, sum_parts
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.messages import Caution, listing
from riskcore.models.estimation.newton import Solution
from riskcore.models.estimation.packing import PackedChunk
from riskcore.models.estimation.solver import Chunk
from riskcore.models.terms.encoding import Encoding, column_names, design

Z_95 = float(ndtri(0.975))
_MOST_CELLS_UNPACKED = 20_000_000
_MOST_CELLS_HELD = 120_000_000


@dataclass(frozen=True)
class Outcome:
    """An event, and the rows on which it could have happened (all, if `exposed` is None).

    `direction` is 1 for a step towards default, -1 for one away from it, and 0 for prepayment.
    """

    name: str
    happens: Callable[[Partition], Flags]
    exposed: Callable[[Partition], Flags] | None = None
    direction: int = 1

    def rows(self, portfolio: Portfolio, part: Partition) -> Rows:
        index = None if self.exposed is None else np.flatnonzero(self.exposed(part))
        return Rows.history(portfolio, part, index)

    def only_events(self) -> "Outcome":
        def exposed(part: Partition) -> Flags:
            return self.happens(part) & (self.exposed(part) if self.exposed else True)

        return replace(self, exposed=exposed)

    def size(self, portfolio: Portfolio) -> tuple[int, int]:
        """Rows and events."""
        if self not in portfolio.memory:
            count_outcomes(portfolio, [self])
        return portfolio.memory[self]

    def chunk(
        self,
        portfolio: Portfolio,
        encodings: Sequence[Encoding],
        part: Partition,
        more: Callable[[Rows], Any] = lambda rows: None,
    ) -> Chunk:
        rows, groups = self.rows(portfolio, part), part.starts
        if not isinstance(rows.index, slice):
            groups = np.searchsorted(rows.index, groups)
            groups = groups[np.diff(groups, append=len(rows.index)) > 0]
        return Chunk(
            design(encodings, rows), self.happens(part)[rows.index], None, groups, more(rows)
        )

    def chunks(
        self,
        portfolio: Portfolio,
        encodings: Sequence[Encoding],
        more: Callable[[Rows], Any] = lambda rows: None,
    ) -> Sequence[Chunk]:
        """A chunk per partition: kept if they fit in memory, else built again for each pass."""

        chunk = partial(self.chunk, portfolio, encodings, more=more)
        width = len(column_names(encodings))
        cells = portfolio.rows * width
        if cells > _MOST_CELLS_UNPACKED:
            cells = self.size(portfolio)[0] * width
        # On a cluster the rows stay with the workers.
        remote = cluster.connected() and isinstance(portfolio.partitions, Lazy)
        if remote or cells > _MOST_CELLS_HELD:
            return Lazy(chunk, portfolio.partitions)
        if cells > _MOST_CELLS_UNPACKED:
            return OnDemand(
                PackedChunk.unpacked, portfolio.map(lambda part: PackedChunk.of(chunk(part)))
            )
        return portfolio.map(chunk)


def count_outcomes(portfolio: Portfolio, outcomes: Sequence[Outcome]) -> None:
    """In one pass, for `Outcome.size` to look up."""

    def add(part: Partition) -> list[np.ndarray]:
        flags = (
            each.happens(part) if each.exposed is None else each.happens(part)[each.exposed(part)]
            for each in outcomes
        )
        return [np.array([len(happens), np.count_nonzero(happens)]) for happens in flags]

    for outcome, size in zip(outcomes, sum_parts(add, portfolio.partitions), strict=True):
        portfolio.memory[outcome] = tuple(size.tolist())


DEFAULT = Outcome("default", lambda part: part.default)
# Given no default in the period, so that the two chances never add up to more than 1.
PREPAYMENT = Outcome("prepayment", lambda part: part.prepaid, lambda part: ~part.default, 0)
# For models in continuous time, where both risks run at once.
PREPAYMENT_CAUSE = Outcome("prepayment", lambda part: part.prepaid, direction=0)
NO_PREPAYMENTS = Caution(
    "The data has no prepayment, so loans are projected never to prepay. If they do, lifetime "
    "figures are too high: mark prepayments in the file."
)


class Equation(Protocol):
    @property
    def encodings(self) -> tuple[Encoding, ...]: ...

    def chance(self, rows: Rows) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Estimate:
    """An equation with what its fit showed."""

    equation: Any
    table: pd.DataFrame
    log_likelihood: float
    parameters: int
    notes: tuple[str, ...]
    statistics: dict[str, float] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)

    @classmethod
    def of(
        cls, equation: Any, name: str, terms: Sequence[str], fit: Solution, ratios: bool = True
    ) -> "Estimate":
        table = coefficient_table(name, terms, fit, ratios)
        notes = solution_notes(name, terms, fit)
        return cls(equation, table, fit.log_likelihood, len(table), notes, dict(fit.tests))


Estimator = Callable[[Portfolio, Outcome, Sequence[Encoding], bool], Estimate]
"""Its last argument asks for full diagnostics, which a backtest's refits do without."""


def coefficient_table(
    equation: str, names: Sequence[str], fit: Solution, ratios: bool = True
) -> pd.DataFrame:
    """Dropped terms have no row; separated ones have no test."""
    estimates, errors = fit.estimates, np.sqrt(np.abs(np.diag(fit.covariance)))
    robust = np.nan if fit.clustered is None else np.sqrt(np.abs(np.diag(fit.clustered)))
    with np.errstate(all="ignore"):
        z = np.where(fit.separated, np.nan, estimates / errors)
        limits = {
            name: np.where(
                ratios & ~fit.separated, np.exp(estimates + side * Z_95 * errors), np.nan
            )
            for name, side in (("ratio", 0), ("ratio_low", -1), ("ratio_high", 1))
        }
    columns = {
        "equation": equation,
        "term": names,
        "estimate": estimates,
        "std_error": errors,
        "clustered_std_error": robust,
        "wald": z**2,
        "p_value": 2 * ndtr(-np.abs(z)),
        **limits,
        "marginal_effect": np.nan,
        "separated": fit.separated,
    }
    return pd.DataFrame(columns)[~fit.aliased].reset_index(drop=True)


def solution_notes(equation: str, names: Sequence[str], fit: Solution) -> tuple[str, ...]:
    def named(flags: Flags) -> str:
        return listing((f"'{name}'" for name, flag in zip(names, flags, strict=True) if flag), 10)

    notes: list[str] = []
    if fit.aliased.any():
        notes.append(
            f"Dropped from the equation for {equation}, as constant or collinear with earlier "
            f"terms: {named(fit.aliased)}."
        )
    # A few blanks with no event among them are no cause for alarm, while their effect stays small.
    blanks = np.array([name.endswith("(missing)") for name in names], bool)
    harmless = fit.separated & blanks & (np.abs(fit.estimates) < 1)
    for flags, kind, remedy in (
        (harmless, str, ""),
        (fit.separated & ~harmless, Caution, " Pool or remove the term."),
    ):
        if flags.any():
            notes.append(
                kind(
                    f"Separation in the equation for {equation}: {named(flags)} marks rows with "
                    "only one outcome, so the data gives no finite estimate. A penalty keeps it "
                    f"finite; it is not a finding.{remedy}"
                )
            )
    if not fit.converged:
        notes.append(Caution(f"The equation for {equation} did not converge. Remove some terms."))
    return tuple(notes)
