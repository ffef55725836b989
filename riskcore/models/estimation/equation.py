"""One equation of a model: its outcome, its rows, and its table of results."""

from collections.abc import Callable, Collection, Iterable, Sequence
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
from riskcore.messages import Caution, Note, listing
from riskcore.models.estimation.newton import Solution
from riskcore.models.estimation.solver import Chunk
from riskcore.models.terms.encoding import (
    Categorical,
    Encoding,
    Numeric,
    Product,
    column_names,
    design,
)

Z_95 = float(ndtri(0.975))
_MOST_CELLS_IN_DOUBLE = 20_000_000
_MOST_CELLS_HELD = 250_000_000
_MOST_TERMS_NAMED = 10
_SMALL_EFFECT = 1  # on the scale of the linear predictor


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
        """The partition's rows that are exposed to the event."""
        index = None if self.exposed is None else np.flatnonzero(self.exposed(part))
        return Rows.history(portfolio, part, index)

    def only_events(self) -> "Outcome":
        """The same outcome, on just the exposed rows where it happened."""

        def exposed(part: Partition) -> Flags:
            happened = self.happens(part)
            return happened if self.exposed is None else happened & self.exposed(part)

        return replace(self, exposed=exposed)

    def size(self, portfolio: Portfolio) -> tuple[int, int]:
        """The numbers of exposed rows and of events, counted once per portfolio."""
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
        """A partition's design and events, grouped by loan. `more` fills the chunk's `more`."""
        rows = self.rows(portfolio, part)
        starts = part.starts
        if not isinstance(rows.index, slice):
            # Where each loan starts among the exposed rows; loans that have none drop out.
            starts = np.searchsorted(rows.index, starts)
            starts = starts[np.diff(starts, append=len(rows.index)) > 0]
        events = self.happens(part)[rows.index]
        return Chunk(design(encodings, rows), events, groups=starts, more=more(rows))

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
        if cells > _MOST_CELLS_IN_DOUBLE:
            exposed, _ = self.size(portfolio)
            cells = exposed * width
        # On a cluster the rows stay with the workers.
        remote = cluster.connected() and isinstance(portfolio.partitions, Lazy)
        if remote or cells > _MOST_CELLS_HELD:
            return Lazy(chunk, portfolio.partitions)
        if cells > _MOST_CELLS_IN_DOUBLE:
            held = portfolio.map(lambda part: _as_type(chunk(part), np.float32))
            return OnDemand(partial(_as_type, kind=np.float64), held)
        return portfolio.map(chunk)


def _as_type(chunk: Chunk, kind: type) -> Chunk:
    """A large design is held in single precision, and summed in double."""
    return replace(chunk, x=chunk.x.astype(kind))


def count_outcomes(portfolio: Portfolio, outcomes: Sequence[Outcome]) -> None:
    """Count the rows and events of several outcomes in one pass, for `Outcome.size` to look up."""

    def size_in(part: Partition, outcome: Outcome) -> np.ndarray:
        happened = outcome.happens(part)
        if outcome.exposed is not None:
            happened = happened[outcome.exposed(part)]
        return np.array([len(happened), np.count_nonzero(happened)])

    def add(part: Partition) -> list[np.ndarray]:
        return [size_in(part, outcome) for outcome in outcomes]

    for outcome, size in zip(outcomes, sum_parts(add, portfolio.partitions), strict=True):
        portfolio.memory[outcome] = tuple(size.tolist())


DEFAULT = Outcome("default", lambda part: part.default)
# Given no default in the period, so that the two chances never add up to more than 1.
PREPAYMENT = Outcome(
    "prepayment", lambda part: part.prepaid, lambda part: ~part.default, direction=0
)
# For models in continuous time, where both risks run at once.
PREPAYMENT_CAUSE = Outcome("prepayment", lambda part: part.prepaid, direction=0)
NO_PREPAYMENTS = Caution(
    "The data has no prepayment, so loans are projected never to prepay. If they do, lifetime "
    "figures are too high: mark prepayments in the file.",
    "assumption",
)


class Equation(Protocol):
    """A fitted equation: a frozen dataclass of plain values, so that a study can save it."""

    @property
    def encodings(self) -> tuple[Encoding, ...]:
        """Its terms, in the order of its estimates."""

    def chance(self, rows: Rows) -> Floats:
        """The chance of its outcome in each row's period, in the shape of the rows."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """An equation with what its fit showed."""

    equation: Any
    table: pd.DataFrame
    log_likelihood: float
    parameters: int
    notes: tuple[Note, ...]
    statistics: dict[str, float] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)

    @classmethod
    def of(
        cls, equation: Equation, name: str, terms: Sequence[str], fit: Solution, ratios: bool = True
    ) -> "Estimate":
        """From the solution for the outcome `name`; `terms` names each of its parameters."""
        table = _with_limits(coefficient_table(name, terms, fit, ratios), equation.encodings)
        notes = solution_notes(name, terms, fit, missing_terms(equation.encodings))
        return cls(equation, table, fit.log_likelihood, len(table), notes, dict(fit.tests))


def coefficient_table(
    equation: str, names: Sequence[str], fit: Solution, ratios: bool = True
) -> pd.DataFrame:
    """Estimates b and errors s, Wald's test (b / s)², and the ratio exp(b) with 95% limits.

    Dropped terms have no row; separated ones have no test and no ratio.
    """
    estimates = fit.estimates
    errors = _standard_errors(fit.covariance)
    clustered = np.nan if fit.clustered is None else _standard_errors(fit.clustered)
    with np.errstate(all="ignore"):
        z = np.where(fit.separated, np.nan, estimates / errors)
        log_ratio = np.where(ratios & ~fit.separated, estimates, np.nan)
        columns = {
            "equation": equation,
            "term": names,
            "estimate": estimates,
            "std_error": errors,
            "clustered_std_error": clustered,
            "wald": z**2,
            "p_value": 2 * ndtr(-np.abs(z)),
            "ratio": np.exp(log_ratio),
            "ratio_low": np.exp(log_ratio - Z_95 * errors),
            "ratio_high": np.exp(log_ratio + Z_95 * errors),
            "marginal_effect": np.nan,
            "separated": fit.separated,
        }
    return pd.DataFrame(columns)[~fit.aliased].reset_index(drop=True)


def _with_limits(table: pd.DataFrame, encodings: Sequence[Encoding]) -> pd.DataFrame:
    """With the `floor` and `cap` that each term's covariate is held within, if it has any."""
    blanks = missing_terms(encodings)
    limits = {
        name: encoding.limits
        for encoding in encodings
        if isinstance(encoding, Numeric) and encoding.limits
        for name in encoding.names
        if name not in blanks
    }
    ends = np.array([limits.get(term, (np.nan, np.nan)) for term in table["term"]], float)
    return table.assign(floor=ends.reshape(-1, 2)[:, 0], cap=ends.reshape(-1, 2)[:, 1])


def _standard_errors(covariance: Floats) -> Floats:
    return np.sqrt(np.abs(np.diag(covariance)))


def missing_terms(encodings: Iterable[Encoding]) -> set[str]:
    """The names of the columns that mark a missing value; in a product, of its second term."""
    return {
        name
        for encoding in encodings
        for name, missing in zip(encoding.names, _marks_missing(encoding), strict=True)
        if missing
    }


def _marks_missing(encoding: Encoding) -> list[bool]:
    if isinstance(encoding, Product):
        return [flag for _ in encoding.left.names for flag in _marks_missing(encoding.right)]
    if isinstance(encoding, Categorical):
        return [level is None for level in encoding.levels[1:]]
    columns = range(len(encoding.names))
    return [encoding.has_missing and column == columns[-1] for column in columns]


def solution_notes(
    equation: str, names: Sequence[str], fit: Solution, missing: Collection[str] = ()
) -> tuple[Note, ...]:
    """Notes on dropped terms, separation and convergence. `missing` is from `missing_terms`."""

    def flagged(flags: Flags) -> list[str]:
        return [name for name, flag in zip(names, flags, strict=True) if flag]

    def quoted(terms: list[str]) -> str:
        return listing((f"'{term}'" for term in terms), _MOST_TERMS_NAMED)

    def separation(terms: list[str]) -> str:
        return (
            f"Separation in the equation for {equation}: {quoted(terms)} marks rows with "
            "only one outcome, so the data gives no finite estimate. A penalty keeps it "
            "finite; it is not a finding."
        )

    notes: list[Note] = []
    if dropped := flagged(fit.aliased):
        text = (
            f"Dropped from the equation for {equation}, as constant or collinear with earlier "
            f"terms: {quoted(dropped)}."
        )
        notes.append(Note(text, "left out", _subject(dropped)))
    # A few blanks with no event among them are no cause for alarm, while their effect stays small.
    blanks = np.array([name in missing for name in names], bool)
    excused = blanks & (np.abs(fit.estimates) < _SMALL_EFFECT)
    if harmless := flagged(fit.separated & excused):
        notes.append(Note(separation(harmless), "weak estimate", _subject(harmless)))
    if serious := flagged(fit.separated & ~excused):
        text = f"{separation(serious)} Pool or remove the term."
        notes.append(Caution(text, "weak estimate", _subject(serious)))
    if not fit.converged:
        text = f"The equation for {equation} did not converge. Remove some terms."
        notes.append(Caution(text, "weak estimate"))
    return tuple(notes)


def _subject(terms: Sequence[str]) -> str:
    """A note on several terms has no one subject."""
    return terms[0] if len(terms) == 1 else ""
