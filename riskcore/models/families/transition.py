"""Moves between current, one month late and two months late, chained into default."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

import numpy as np

from riskcore.compute import Flags, Floats, Ints, sum_parts
from riskcore.data import columns as c
from riskcore.data.columns import state_name
from riskcore.data.definitions import Definitions
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.messages import Note, Progress, Unsupported, count
from riskcore.models.estimation.equation import (
    NO_PREPAYMENTS,
    Equation,
    Estimate,
    Outcome,
    count_outcomes,
)
from riskcore.models.families import FAMILIES
from riskcore.models.families.binary import Binary, State, estimate_binary
from riskcore.models.model import Model, shared_fields, shift_odds
from riskcore.models.spec import Spec
from riskcore.models.terms.automatic import chooser_for
from riskcore.models.terms.choosing import TermChooser
from riskcore.models.terms.encoding import factors

LEAST_EVENTS = 30  # for an equation to have covariates
_MOST_STATES = 12
_UNKNOWN = -1  # as a state


def state_count(portfolio: Portfolio) -> int:
    """The number of states short of default: current, one month late, and so on."""
    return states_under(portfolio.definitions)


def states_under(definitions: Definitions) -> int:
    """As `state_count`, where there are no loans."""
    return min(definitions.default_after_months, _MOST_STATES)


def moves(part: Partition, states: int) -> tuple[Ints, Ints]:
    """Each row's state at the start and end of its period; the start is -1 if either is unknown.

    After the states of arrears come default, at `states`, and prepaid.
    """

    def state_of(months_late: Floats) -> Ints:
        # np.fmax takes the other value where one is NaN.
        return np.fmax(np.minimum(months_late, states - 1), _UNKNOWN).astype(np.int8)

    def work_out() -> tuple[Ints, Ints]:
        start = state_of(part.months_late_before)
        end = state_of(part.numbers(c.MONTHS_LATE))
        end[part.default] = states
        end[part.prepaid] = states + 1
        start[end == _UNKNOWN] = _UNKNOWN
        return start, end

    return part.remember("moves", work_out)


def move_counts(portfolio: Portfolio) -> Ints:
    """Rows by starting state and by where they went: a state, default or prepaid."""
    states = state_count(portfolio)
    destinations = states + 2

    def add(part: Partition) -> tuple[Ints]:
        start, end = moves(part, states)
        known = start != _UNKNOWN
        cells = start[known].astype(int) * destinations + end[known]
        return (np.bincount(cells, minlength=states * destinations).reshape(states, -1),)

    if "moves" not in portfolio.memory:
        (portfolio.memory["moves"],) = sum_parts(add, portfolio.partitions)
    return portfolio.memory["moves"]


def suits(portfolio: Portfolio) -> bool:
    """Whether enough loans pass through every state of arrears on their way to default."""
    if not portfolio.has_arrears or state_count(portfolio) < 2:
        return False
    counts = move_counts(portfolio)
    every_state_seen = (counts.sum(axis=1) >= LEAST_EVENTS).all()
    defaults_from_arrears = counts[1:, state_count(portfolio)].sum()
    return bool(every_state_seen and defaults_from_arrears > portfolio.defaults / 2)


@cache  # a portfolio remembers its counts by outcome, so they must be the same each time
def move_outcomes(state: int, states: int) -> dict[str, Outcome]:
    """A loan may roll on; if not, prepay; if not, cure. Each is exposed to what the last left."""

    def starts_here(part: Partition) -> Flags:
        start, _ = moves(part, states)
        return start == state

    def rolls(part: Partition) -> Flags:
        _, end = moves(part, states)
        return (end > state) & (end <= states)

    def may_prepay(part: Partition) -> Flags:
        return starts_here(part) & ~rolls(part)

    def may_cure(part: Partition) -> Flags:
        return may_prepay(part) & ~part.prepaid

    def cures(part: Partition) -> Flags:
        _, end = moves(part, states)
        return end < state

    name = state_name(state)
    return {
        "roll": Outcome(f"{name}: roll", rolls, starts_here, direction=1),
        "prepay": Outcome(f"{name}: prepay", lambda part: part.prepaid, may_prepay, direction=0),
        "cure": Outcome(f"{name}: cure", cures, may_cure, direction=-1),
    }


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class TransitionModel(Model):
    """A Markov chain on the states of arrears, whose chances depend on covariates.

    From a state, a loan rolls with chance r, prepays with (1 - r) p, cures with (1 - r) (1 - p) c,
    and otherwise stays. The likelihood is then the product of three binary ones per state, which
    are fitted apart: continuation-ratio logits (Agresti, Categorical Data Analysis).
    """

    kind = "transitions"

    states: tuple[State, ...]

    @classmethod
    def fit(cls, portfolio: Portfolio, spec: Spec, full: bool, progress: Progress) -> Self:
        """Estimate each move from each state, on the rows whose earlier state is known."""
        counts = _checked_counts(portfolio)
        size = state_count(portfolio)
        progress(0.0, "Choosing the terms")
        chooser = chooser_for(portfolio, spec)
        outcomes = _all_outcomes(size)
        count_outcomes(portfolio, outcomes)
        fits: list[Estimate] = []
        states = []
        for state in range(size):
            chances: dict[str, Binary | float] = {}
            for move, outcome in move_outcomes(state, size).items():
                done = outcomes.index(outcome) / len(outcomes)
                progress(0.2 + 0.8 * done, f"Fitting '{outcome.name}'")
                rows, events = outcome.size(portfolio)
                if 0 < events < rows:
                    fits.append(_estimate_move(portfolio, spec, chooser, state, outcome, full))
                    chances[move] = fits[-1].equation
                else:
                    chances[move] = events / max(rows, 1)
            states.append(State(**chances, lands=_landing_shares(counts, state)))
        if not fits:
            raise Unsupported(
                "Every loan in a state makes the same move. Load more loans, or choose another "
                "model."
            )
        rows = int(counts.sum())
        notes = chooser.notes
        if not portfolio.prepayments:
            notes.append(NO_PREPAYMENTS)
        if unknown := portfolio.rows - rows:
            text = (
                f"Left out: {count(unknown, 'row')} whose loan's state the period before is "
                "unknown."
            )
            notes.append(Note(text, "left out"))
        fields = shared_fields(
            spec,
            fits,
            notes,
            likelihood="all moves",
            log_likelihood=sum(fit.log_likelihood for fit in fits),
            parameters=sum(fit.parameters for fit in fits),
            rows=rows,
            events=int(counts[:, size].sum()),
        )
        return cls(**fields, states=tuple(states))

    @property
    def equations(self) -> Sequence[Equation]:
        """State by state: roll, prepay and cure, but for those that never varied."""
        every = (each for state in self.states for each in (state.roll, state.prepay, state.cure))
        return [each for each in every if isinstance(each, Binary)]

    @property
    def default_covariates(self) -> list[str]:
        """Those of the rolls and the cures."""
        moves = (each for state in self.states for each in (state.roll, state.cure))
        terms = (term for each in moves if isinstance(each, Binary) for term in each.encodings)
        return [each.term.name for each in factors(terms)]

    @property
    def outcomes(self) -> Sequence[Outcome]:
        """Every move from every state."""
        return _all_outcomes(len(self.states))

    @property
    def ratio(self) -> str:
        """That of the family which has the same link."""
        return FAMILIES[self.spec.transition_link].ratio

    def as_chain(self) -> tuple[State, ...]:
        """Its own states."""
        return self.states

    def hazards(self, rows: Rows) -> tuple[Floats, Floats]:
        """Each loan starts in its own state, and is followed through all it may pass."""
        return self.shifted(rows, ())

    @property
    def steps_to_default(self) -> list[str]:
        """A roll from each state."""
        return [each.name for each in self.outcomes if each.direction > 0]

    def outturns(self, rows: Rows) -> tuple[Flags, Floats]:
        """The roll from each state. Rows that start elsewhere have no chance of it."""
        size = len(self.states)
        index = np.arange(len(rows.partition))[rows.index]
        start, end = (each[index] for each in moves(rows.partition, size))
        here = start == np.arange(size)[:, None]
        chances = np.zeros(here.shape)
        for state, starts, chance in zip(self.states, here, chances, strict=True):
            if starts.any():
                chance[starts] = _chance(state.roll, replace(rows, index=index[starts]))
        return here & (end > start) & (end <= size), chances

    def shifted(self, rows: Rows, shifts: Sequence[Floats]) -> tuple[Floats, Floats]:
        """With a shift for the roll from each state, or with none."""
        size = len(self.states)
        months_late = rows.own(c.MONTHS_LATE)
        if not np.ndim(rows.ahead):
            months_late = rows.partition.months_late_before[rows.index]
        # Steps by starting state by destination by loans. The last two are default and prepaid.
        moved = np.zeros((np.size(rows.ahead), size, size + 2, rows.shape[-1]))
        for start, state in enumerate(self.states):
            roll = _chance(state.roll, rows)
            roll = shift_odds(roll, shifts[start]) if shifts else roll
            moved[:, start, -1] = prepay = (1 - roll) * _chance(state.prepay, rows)
            cure = (1 - roll - prepay) * _chance(state.cure, rows)
            moved[:, start, start] = 1 - roll - prepay - cure
            for end in np.flatnonzero(state.lands):
                moved[:, start, end] = state.lands[end] * (roll if end > start else cure)
        held = np.arange(size)[:, None] == np.minimum(np.nan_to_num(months_late), size - 1)
        exits = np.empty((2, len(moved), rows.shape[-1]))
        for step, chances in enumerate(moved):
            after = np.einsum("sn,sen->en", held / np.maximum(held.sum(axis=0), 1e-300), chances)
            held, exits[:, step] = after[:size], after[size:]
        return exits[0].reshape(rows.shape), exits[1].reshape(rows.shape)


def _chance(move: Binary | float, rows: Rows) -> Any:
    return move.chance(rows) if isinstance(move, Binary) else move


def _all_outcomes(states: int) -> list[Outcome]:
    return [each for state in range(states) for each in move_outcomes(state, states).values()]


def _checked_counts(portfolio: Portfolio) -> Ints:
    """`move_counts`, if the data has arrears, rows from every state, and a way to default."""
    if not portfolio.has_arrears:
        raise Unsupported(
            f"The transition model needs each loan's arrears by period, which {portfolio.name} "
            "lacks. Give a column the role 'delinquency', or choose another model."
        )
    counts = move_counts(portfolio)
    unseen = np.flatnonzero(counts.sum(axis=1) == 0)
    if unseen.size:
        lacking = f"starts a period {state_name(unseen[0])}"
    elif not counts[:, state_count(portfolio)].any():
        lacking = "defaults from a known state"
    else:
        return counts
    raise Unsupported(f"No loan {lacking}, so transitions cannot be fitted. Choose another model.")


def _estimate_move(
    portfolio: Portfolio, spec: Spec, chooser: TermChooser, state: int, outcome: Outcome, full: bool
) -> Estimate:
    """Only the current state has an age baseline, and a rare move has only an intercept."""
    rows, events = outcome.size(portfolio)
    if min(events, rows - events) >= LEAST_EVENTS:
        encodings = chooser.choose(outcome, "none" if state else "terms", arrears=False)
    else:
        encodings = []
        text = f"'{outcome.name}' has too few cases for covariates, so its rate is constant."
        chooser.notes.append(Note(text, "weak estimate", outcome.name))
    return estimate_binary(spec.transition_link, portfolio, outcome, encodings, full, spec)


def _landing_shares(counts: Ints, state: int) -> tuple[float, ...]:
    """`State.lands`, as observed: a share for each state, and one for default."""
    cures = counts[state, :state]
    rolls = counts[state, state + 1 : -1]  # the last column counts prepayments
    shares = np.concatenate([cures / max(cures.sum(), 1), [0], rolls / max(rolls.sum(), 1)])
    return tuple(shares.tolist())
