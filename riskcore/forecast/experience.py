"""What a model's own terms do not know of a loan: its arrears, a past default, the cycle."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from riskcore.compute import Flags, Floats, Ints, map_parts
from riskcore.data import columns as c
from riskcore.data.book import beyond_risk
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.messages import Caution, Note, count
from riskcore.models.cycle import Factor, learn_factors
from riskcore.models.families.transition import move_counts, state_count
from riskcore.models.model import Model

_ASSUMED_CURED_FACTOR = 3.0  # with the weight of one expected default
_LEAST_ROWS_PER_STATE = 10
_LONG_RUN = 120  # steps, by which a chain has forgotten where it started
_NONE_LEFT = 1e-12  # a chance of still being in arrears

RollRates = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Experience:
    """Each part is idle if the model has a term for it.

    roll_rates: from each state of arrears, the shares that go to each state, default and prepaid.
    cured_factor: multiplies a cured loan's hazard of default; `redefaults` bear it out.
    factors: the record of the common factor of each step to default, if forecasts follow it.
    """

    roll_rates: RollRates = ()
    cured_factor: float = 1.0
    redefaults: int = 0
    factors: tuple[Factor, ...] = ()

    def applied(self, rows: Rows, default: Floats, prepayment: Floats) -> tuple[Floats, Floats]:
        """A projection's hazards, steps by loans, with the cured factor and the roll rates."""
        factor = self._cure_factor(rows)
        if np.any(factor != 1):
            default = np.minimum(1 - (1 - default) ** factor, 1 - prepayment)
        if self.roll_rates and rows.portfolio.has_arrears:
            return _by_roll_rates(self.roll_rates, rows, default, prepayment)
        return default, prepayment

    def _cure_factor(self, rows: Rows) -> Floats | float:
        """The factor is measured on current loans, so it waits until any arrears have run out."""
        cured = rows.optional(c.SINCE_CURE) >= 0
        if self.cured_factor == 1 or not cured.any():
            return 1.0
        wait = np.where(rows.optional(c.MONTHS_LATE) >= 1, state_count(rows.portfolio), 0)
        return np.where(cured & (rows.ahead > wait), self.cured_factor, 1.0)


def _by_roll_rates(
    roll_rates: RollRates, rows: Rows, default: Floats, prepayment: Floats
) -> tuple[Floats, Floats]:
    """A late loan rolls on at the observed rates, and follows the model once it has caught up.

    The model's hazard is an average over all states. A current loan needs some periods to fall
    into default, so its hazard builds up to that as the chain's does; otherwise the late loans'
    defaults would be counted twice.
    """
    rates = np.array(roll_rates)
    states = len(rates)
    steps = rows.shape[0]
    build_up = _build_up(roll_rates)[np.minimum(np.arange(steps), _LONG_RUN - 1)]
    default = np.broadcast_to(default, rows.shape) * build_up[:, None]
    start = np.minimum(np.nan_to_num(rows.own(c.MONTHS_LATE)), states - 1).astype(int)
    late = np.flatnonzero(start > 0)
    if not len(late):
        return default, prepayment
    prepayment = np.array(np.broadcast_to(prepayment, rows.shape))
    in_arrears = np.eye(states)[start[late], 1:]
    caught_up = np.zeros(len(late))
    for step in range(steps):
        alive = np.maximum(in_arrears.sum(axis=1) + caught_up, 1e-300)
        moved = in_arrears @ rates[1:]
        defaults = caught_up * default[step, late]
        prepays = caught_up * prepayment[step, late]
        default[step, late] = (defaults + moved[:, states]) / alive
        prepayment[step, late] = (prepays + moved[:, states + 1]) / alive
        caught_up = caught_up - defaults - prepays + moved[:, 0]
        in_arrears = moved[:, 1:states]
        if in_arrears.max() < _NONE_LEFT:
            break
    return default, prepayment


@lru_cache(maxsize=32)
def _build_up(roll_rates: RollRates) -> Floats:
    """By step, the chain's hazard of default from current, as a share of its long-run one."""
    rates = np.array(roll_rates)
    states = len(rates)
    held = np.eye(states)[0]
    hazards = np.empty(_LONG_RUN)
    for step in range(_LONG_RUN):
        hazards[step] = held @ rates[:, states]
        held = held @ rates[:, :states]
        held = held / (held.sum() or 1)
    return np.minimum(hazards / hazards[-1], 1) if hazards[-1] else np.ones(_LONG_RUN)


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
        default, prepayment = known.applied(rows, *model.hazards(rows))
        alive = np.vstack([np.ones(len(index)), np.cumprod(1 - default - prepayment, axis=0)[:-1]])
        return _defaults_again(part, index, year).sum(), (alive * default).sum()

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
