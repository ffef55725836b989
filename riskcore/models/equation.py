"""One binary regression on a portfolio's rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr

from riskcore.compute import Flags, Floats
from riskcore.data.portfolio import Partition, Portfolio
from riskcore.data.rows import Rows
from riskcore.messages import Caution, listing
from riskcore.models.encoding import Encoding, column_names, design, predictor
from riskcore.models.solver import Chunk, Link, Solution, probability, solve


@dataclass(frozen=True)
class Outcome:
    """An event, and the rows on which it could have happened (all, if `exposed` is None)."""

    name: str
    happens: Callable[[Partition], Flags]
    exposed: Callable[[Partition], Flags] | None = None

    def size(self, portfolio: Portfolio) -> tuple[int, int]:
        """Rows and events."""

        def add(part: Partition) -> tuple[int, int]:
            if self.exposed is None:
                return len(part), int(self.happens(part).sum())
            exposed = self.exposed(part)
            return int(exposed.sum()), int((self.happens(part) & exposed).sum())

        rows, events = np.sum(portfolio.map(add), axis=0)
        return int(rows), int(events)


DEFAULT = Outcome("default", lambda part: part.default)
# Given no default in the period, so that the two chances never add up to more than 1.
PREPAYMENT = Outcome("prepayment", lambda part: part.prepaid, lambda part: ~part.default)


@dataclass(frozen=True)
class Equation:
    link: Link
    encodings: tuple[Encoding, ...]
    estimates: tuple[float, ...]

    def chance(self, rows: Rows) -> Floats:
        return probability(predictor(self.encodings, np.array(self.estimates), rows), self.link)


@dataclass(frozen=True, eq=False)
class Estimate:
    """An equation with what its fit showed."""

    equation: Equation
    table: pd.DataFrame
    log_likelihood: float
    parameters: int
    notes: tuple[str, ...]


def estimate(
    portfolio: Portfolio, outcome: Outcome, encodings: Sequence[Encoding], link: Link
) -> Estimate:
    def chunk(part: Partition) -> Chunk:
        index = None if outcome.exposed is None else np.flatnonzero(outcome.exposed(part))
        rows = Rows.history(portfolio, part, index)
        groups = np.flatnonzero(np.diff(part.first_row[rows.index], prepend=-1))
        return Chunk(design(encodings, rows), outcome.happens(part)[rows.index], None, groups)

    chunks = [each for each in portfolio.map(chunk) if len(each.y)]
    solution = solve(chunks, link, clustered=True)
    names = column_names(encodings)
    return Estimate(
        Equation(link, tuple(encodings), tuple(solution.estimates.tolist())),
        coefficient_table(outcome.name, names, solution),
        solution.log_likelihood,
        int((~solution.aliased).sum()),
        solution_notes(outcome.name, names, solution),
    )


def coefficient_table(equation: str, names: Sequence[str], solution: Solution) -> pd.DataFrame:
    """Dropped terms have no row; separated ones have no test."""
    errors = np.sqrt(np.abs(np.diag(solution.covariance)))
    robust = solution.clustered
    table = pd.DataFrame(
        {
            "equation": equation,
            "term": names,
            "estimate": solution.estimates,
            "std_error": errors,
            "clustered_std_error": np.nan if robust is None else np.sqrt(np.abs(np.diag(robust))),
            "separated": solution.separated,
        }
    )[~solution.aliased]
    p_value = 2 * ndtr(-(table["estimate"] / table["std_error"]).abs())
    table.insert(5, "p_value", p_value.mask(table["separated"]))
    return table.reset_index(drop=True)


def solution_notes(equation: str, names: Sequence[str], solution: Solution) -> tuple[str, ...]:
    def named(flags: Flags) -> str:
        return listing((f"'{name}'" for name, flag in zip(names, flags, strict=True) if flag), 10)

    notes: list[str] = []
    if solution.aliased.any():
        notes.append(
            f"Dropped from the {equation} equation, as constant or collinear with earlier terms: "
            f"{named(solution.aliased)}."
        )
    if solution.separated.any():
        notes.append(
            Caution(
                f"Separation in the {equation} equation: {named(solution.separated)} marks rows "
                "with only one outcome, so the data gives no finite estimate. A penalty keeps it "
                "finite; it is not a finding. Pool or remove the term."
            )
        )
    if not solution.converged:
        notes.append(Caution(f"The {equation} equation did not converge. Remove some terms."))
    return tuple(notes)
