"""Which covariates describe the economy, and which the loan."""

import numpy as np
import polars as pl

from riskcore.data import columns as c
from riskcore.data.macro_names import in_loan_file, macro_role
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.messages import Caution, Note, listing
from riskcore.models.spec import Scope, Term

_LEAST_LOANS_PER_VALUE = 5  # of a column named as a series; a house's own price has more values
_MOST_LOANS_JUDGED = 200_000


def in_scope(
    portfolio: Portfolio, scope: Scope, terms: list[Term], notes: list[Note]
) -> list[Term]:
    """The terms that the scope keeps. Adds to `notes`."""
    if scope == "all":
        return terms
    external = external_covariates(portfolio)
    if not portfolio.timed and external:
        text = (
            f"Taken to describe the economy: {listing(external, 20)}. Each is the same for all "
            "loans made in a period, or is named as a macro series and has few values."
        )
        notes.append(Note(text, "reading", listing(external)))
    kept = [term for term in terms if (term.name in external) == (scope == "macro")]
    if scope == "macro" and not kept:
        text = (
            "No covariate on offer describes the economy, so this model has none. Load macro "
            "series, or widen the scope."
        )
        notes.append(Caution(text, "left out"))
    return kept


def external_covariates(portfolio: Portfolio) -> list[str]:
    """Macro series. A cross-section has them as columns, with their values at origination."""
    series = [name for name, each in portfolio.covariates.items() if each.is_macro]
    if portfolio.timed:
        return series
    if "external" not in portfolio.memory:
        portfolio.memory["external"] = _external_columns(portfolio)
    return series + portfolio.memory["external"]


def _external_columns(portfolio: Portfolio) -> list[str]:
    covariates = portfolio.covariates.values()
    names = [each.name for each in covariates if each.kind == "recorded" and not each.categorical]
    share = _MOST_LOANS_JUDGED / portfolio.loans

    def sample(part: Partition) -> pl.DataFrame:
        chosen = np.flatnonzero(part.numbers(c.DRAW) < share)
        columns = {name: part.numbers(name)[chosen] for name in names}
        columns[c.PERIOD] = part.optional(c.ORIGINATED, chosen)
        return pl.DataFrame(columns).cast(pl.Float64).fill_nan(None)

    loans = pl.concat(portfolio.map(sample))
    by_date = in_loan_file(loans, names, None)
    return [
        name
        for name in names
        if name in by_date
        or (macro_role(name) and loans[name].n_unique() * _LEAST_LOANS_PER_VALUE <= loans.height)
    ]
