"""What a model's own terms do not know of a loan: its arrears, a past default, the cycle."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from riskcore.compute import Flags, Ints, map_parts
from riskcore.data import columns as c
from riskcore.data.book import beyond_risk
from riskcore.data.definitions import Definitions
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.forecast.adjustments import Adjustment, CommonFactor, CuredLoans, Rates, RollRates
from riskcore.forecast.engine import chain, general_hazards
from riskcore.messages import Caution, Note, count
from riskcore.models.cycle import Factor, Level, learn_factors
from riskcore.models.families.transition import move_counts, state_count, states_under
from riskcore.models.model import Model

_ASSUMED_CURED_FACTOR = 3.0  # with the weight of one expected default
_LEAST_ROWS_PER_STATE = 10


@dataclass(frozen=True)
class Experience:
    """Each part is idle if the model has a term for it.

    roll_rates: from each state of arrears, the shares that go to each state, default and prepaid.
    cured_factor: multiplies a cured loan's hazard of default; `redefaults` bear it out.
    factors: the record of the common factor of each step to default, if forecasts follow it.
    """

    roll_rates: Rates = ()
    cured_factor: float = 1.0
    redefaults: int = 0
    factors: tuple[Factor, ...] = ()

    def adjustments(
        self,
        model: Model,
        definitions: Definitions,
        levels: Sequence[Level] = (),
        has_arrears: bool = True,
    ) -> tuple[Adjustment, ...]:
        """The ordered list: the common factors at these `levels`, cured loans, and arrears."""
        found: list[Adjustment] = []
        if model.spec.follows_cycle:
            found += map(CommonFactor, range(len(levels)), model.steps_to_default, levels)
        if self.cured_factor != 1:
            found.append(CuredLoans(self.cured_factor, states_under(definitions)))
        if self.roll_rates and has_arrears:
            found.append(RollRates(self.roll_rates))
        return tuple(found)


def experience_at_risk(model: Model, portfolio: Portfolio) -> Experience:
    """All but the factor for cured loans, which a backtest of the loans at risk does not need."""
    factors = learn_factors(model, portfolio) if model.spec.follows_cycle else ()
    by_state = portfolio.has_arrears and state_count(portfolio) > 1
    if model.is_stated or not by_state or sees_arrears(model, portfolio):
        return Experience(factors=factors)
    counts = move_counts(portfolio)
    totals = counts.sum(axis=1, keepdims=True)
    rates = (counts / totals).tolist() if totals.min() >= _LEAST_ROWS_PER_STATE else []
    return Experience(tuple(map(tuple, rates)), factors=factors)


def sees_arrears(model: Model, portfolio: Portfolio) -> bool:
    """Whether the model's own forecast depends on how late a loan is today."""
    terms = (encoding.term for encoding in model.encodings)
    unlagged = (portfolio.covariates[term.name].kind for term in terms if not term.lag)
    return model.traits.by_state or "arrears" in unlagged


def experience_of(model: Model, portfolio: Portfolio) -> Experience:
    """With cured loans' defaults within a year over those that the model expected of them.

    The factor is (observed + 3) / (expected + 1), so it is 3 where there is nothing to go by.
    """
    known = experience_at_risk(model, portfolio)
    if c.PREVIOUSLY_DEFAULTED in model.covariates or model.is_stated:
        return known
    year = portfolio.calendar.per_year

    def add(part: Partition) -> tuple[float, float]:
        since = part.numbers(c.SINCE_CURE)
        current = ~(part.optional(c.MONTHS_LATE) >= 1)
        complete = part.period + year <= portfolio.periods[-1]
        index = np.flatnonzero(beyond_risk(part) & (since % year == 0) & current & complete)
        if not len(index):
            return 0, 0
        rows = Rows(portfolio, part, portfolio.economy, index, np.arange(1, year + 1)[:, None])
        hazards = general_hazards(model, rows)
        if known.roll_rates:
            RollRates(known.roll_rates).apply(rows, *hazards)
        return _defaults_again(part, index, year).sum(), chain(*hazards).default.sum()

    observed, expected = np.sum([(0, 0), *map_parts(add, portfolio.workouts)], axis=0)
    factor = (observed + _ASSUMED_CURED_FACTOR) / (expected + 1)
    return replace(known, cured_factor=float(factor), redefaults=int(observed))


def _defaults_again(part: Partition, index: Ints, periods: int) -> Flags:
    falls = np.flatnonzero(part.numbers(c.IN_DEFAULT) == 0)
    following = np.append(falls, falls[-1:] if len(falls) else 0)[np.searchsorted(falls, index)]
    same_loan = (following > index) & (part.first_row[following] == part.first_row[index])
    return same_loan & (part.period[following] - part.period[index] <= periods)


def experience_notes(
    experience: Experience, model: Model, book: Portfolio, loans: dict[str, int]
) -> list[Note]:
    """How the book's late and cured loans are treated. `loans` counts them by state."""
    notes: list[Note] = []
    late = count(loans["late"], "late loan")
    if loans["late"] and experience.roll_rates and book.has_arrears:
        text = f"The model has no states of arrears, so {late} roll on at the observed rates."
        notes.append(Note(text, "method"))
    elif loans["late"] and not model.is_stated and not sees_arrears(model, book):
        text = (
            f"The model has no states of arrears, and the data gives no roll rates, so the PD "
            f"of {late} is an ordinary one, which is too low."
        )
        notes.append(Caution(text, "weak estimate"))
    if loans["cured"] and experience.cured_factor != 1:
        text = (
            f"Cured loans' hazard of default is {experience.cured_factor:.1f} times the model's, "
            f"from {count(experience.redefaults, 'repeated default')} and an assumed "
            f"{_ASSUMED_CURED_FACTOR:g} that they overrule."
        )
        notes.append(Note(text, "method" if experience.redefaults else "assumption"))
    if c.PAYMENT_SHOCK in book.covariates and c.PAYMENT_SHOCK not in model.covariates:
        text = "The model has no term for payment shock, so a rising instalment moves no PD."
        notes.append(Note(text, "no effect", c.PAYMENT_SHOCK))
    return notes
