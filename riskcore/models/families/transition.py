"""Moves between current, one month late and two months late, chained into default."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from riskcore.compute import Flags, Floats, Ints, sum_parts
from riskcore.data import columns as c
from riskcore.data.partition import Partition
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.messages import Progress, Unsupported, count
from riskcore.models.estimation.equation import (
    NO_PREPAYMENTS,
    Equation,
    Estimate,
    Outcome,
    count_outcomes,
)
from riskcore.models.families.binary import Binary, estimate_binary
from riskcore.models.model import Model, results
from riskcore.models.spec import Spec
from riskcore.models.terms.choosing import TermChooser

LEAST_EVENTS = 30  # for an equation to have covariates


def state_count(portfolio: Portfolio) -> int:
    """The states short of default: current, one month late, and so on."""
    return min(portfolio.definitions.default_after_months, 12)


def state_name(state: int) -> str:
    return f"{count(state, 'month')} late" if state else "current"


def moves(part: Partition, states: int) -> tuple[Ints, Ints]:
    """Each row's state at the start and end of its period, -1 if unknown.

    After the states of arrears come default, at `states`, and prepaid.
    """

    def work_out() -> tuple[Ints, Ints]:
        start, end = (
            np.fmax(np.minimum(late, states - 1), -1).astype(np.int8)
            for late in (part.months_late_before, part.numbers(c.MONTHS_LATE))
        )
        end[part.default], end[part.prepaid] = states, states + 1
        start[end < 0] = -1
        return start, end

    return part.remember("moves", work_out)


def move_counts(portfolio: Portfolio) -> Ints:
    """Rows by starting state and by where they went."""
    states = state_count(portfolio)

    def add(part: Partition) -> tuple[Ints]:
        start, end = moves(part, states)
        cells = start[start >= 0].astype(int) * (states + 2) + end[start >= 0]
        return (np.bincount(cells, minlength=states * (states + 2)).reshape(states, -1),)

    if "moves" not in portfolio.memory:
        portfolio.memory["moves"] = sum_parts(add, portfolio.partitions)[0]
    return portfolio.memory["moves"]


def suits(portfolio: Portfolio) -> bool:
    """Whether enough loans pass through every state of arrears on their way to default."""
    if not portfolio.has_arrears or state_count(portfolio) < 2:
        return False
    counts = move_counts(portfolio)
    enough = (counts.sum(axis=1) >= LEAST_EVENTS).all()
    return bool(enough and counts[1:, -2].sum() > portfolio.defaults / 2)


@cache  # a portfolio remembers its counts by outcome, so they must be the same each time
def move_outcomes(state: int, states: int) -> dict[str, Outcome]:
    """A loan may roll on; if not, prepay; if not, cure. Each is exposed to what the last left."""

    def rolls(part: Partition) -> Flags:
        end = moves(part, states)[1]
        return (end > state) & (end <= states)

    def starts(part: Partition) -> Flags:
        return moves(part, states)[0] == state

    def holds(part: Partition) -> Flags:
        return starts(part) & ~rolls(part)

    def cures(part: Partition) -> Flags:
        return moves(part, states)[1] < state

    name = state_name(state)
    return {
        "roll": Outcome(f"{name}: roll", rolls, starts),
        "prepay": Outcome(f"{name}: prepay", lambda part: part.prepaid, holds, 0),
        "cure": Outcome(f"{name}: cure", cures, lambda part: holds(part) & ~part.prepaid, -1),
    }


@dataclass(frozen=True)
class State:
    """`lands` shares a roll among the later states and default, and a cure among earlier ones."""

    roll: Binary | float
    prepay: Binary | float
    cure: Binary | float
    lands: tuple[float, ...]


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class TransitionModel(Model):
    states: tuple[State, ...]

    @property
    def equations(self) -> Sequence[Equation]:
        every = (each for state in self.states for each in (state.roll, state.prepay, state.cure))
        return [each for each in every if isinstance(each, Binary)]

    def hazards(self, rows: Rows) -> tuple[Floats, Floats]:
        """Each loan starts in its own state, and is followed through all it may pass."""
        size, shape, part = len(self.states), rows.shape, rows.partition
        late = (
            rows.own(c.MONTHS_LATE) if np.ndim(rows.ahead) else part.months_late_before[rows.index]
        )
        steps = shape[0] if np.ndim(rows.ahead) else 1
        # Steps by destination by starting state by loans. Single precision halves the time.
        flows, exits = np.zeros((steps, size, size, shape[-1]), np.float32), []
        for start, state in enumerate(self.states):
            roll, prepay, cure = (
                e.narrow_chance(rows, np.float32) if isinstance(e, Binary) else np.float32(e)
                for e in (state.roll, state.prepay, state.cure)
            )
            holds = 1 - roll
            prepay = holds * prepay
            holds = holds - prepay
            cure = holds * cure if start else cure
            np.subtract(holds, cure, out=flows[:, start, start])
            for end in np.flatnonzero(state.lands[:size]):
                np.multiply(
                    state.lands[end], roll if end > start else cure, out=flows[:, end, start]
                )
            exits.append((state.lands[size] * roll if state.lands[size] else None, prepay))
        held = np.empty((steps, size, shape[-1]), np.float32)
        held[0] = np.arange(size)[:, None] == np.minimum(np.nan_to_num(late), size - 1)
        for step in range(steps - 1):
            np.einsum("sn,esn->en", held[step], flows[step], out=held[step + 1])
        alive = np.maximum(held.sum(axis=1), 1e-30)
        default, prepayment = (
            (
                sum(held[:, s] * chance for s, chance in enumerate(chances) if chance is not None)
                / alive
            )
            .reshape(shape)
            .astype(float)
            for chances in zip(*exits, strict=True)
        )
        return default, prepayment


def fit_transitions(
    portfolio: Portfolio, spec: Spec, full: bool, progress: Progress
) -> TransitionModel:
    if not portfolio.has_arrears:
        raise Unsupported(
            f"The transition model needs each loan's arrears by period, which {portfolio.name} "
            "lacks. Give a column the role 'delinquency', or choose another model."
        )
    counts, size = move_counts(portfolio), state_count(portfolio)
    if (empty := np.flatnonzero(counts.sum(axis=1) == 0)).size or not counts[:, size].any():
        lacking = (
            f"starts a period {state_name(empty[0])}"
            if empty.size
            else "defaults from a known state"
        )
        raise Unsupported(
            f"No loan {lacking}, so transitions cannot be fitted. Choose another model."
        )
    progress(0.0, "Choosing the terms")
    chooser = TermChooser(portfolio, spec)
    notes, states = chooser.notes, []
    fits: list[Estimate] = []
    outcomes = [move_outcomes(state, size) for state in range(size)]
    count_outcomes(portfolio, [outcome for each in outcomes for outcome in each.values()])
    for state in range(size):
        equations: dict[str, Binary | float] = {}
        for move, outcome in outcomes[state].items():
            progress(
                0.2 + 0.8 * (3 * state + len(equations)) / (3 * size), f"Fitting '{outcome.name}'"
            )
            rows, events = outcome.size(portfolio)
            if not 0 < events < rows:
                equations[move] = events / max(rows, 1)
                continue
            encodings = []
            if min(events, rows - events) >= LEAST_EVENTS:
                encodings = chooser.choose(outcome, "none" if state else "terms", arrears=False)
            else:
                notes.append(
                    f"'{outcome.name}' has too few cases for covariates, so its rate is constant."
                )
            fits.append(estimate_binary(spec.transition_link, portfolio, outcome, encodings, full))
            equations[move] = fits[-1].equation
        lands = counts[state, : size + 1].astype(float)
        for side in (slice(0, state), slice(state + 1, None)):
            lands[side] /= max(lands[side].sum(), 1)
        lands[state] = 0
        states.append(State(**equations, lands=tuple(lands.tolist())))
    if not fits:
        raise Unsupported(
            "Every loan in a state makes the same move. Load more loans, or choose another model."
        )
    if not portfolio.prepayments:
        notes.append(NO_PREPAYMENTS)
    if unknown := portfolio.rows - int(counts.sum()):
        notes.append(
            f"Left out: {count(unknown, 'row')} whose loan's state the period before is unknown."
        )
    totals = {
        name: sum(getattr(fit, name) for fit in fits) for name in ("log_likelihood", "parameters")
    }
    size_of = {"rows": int(counts.sum()), "events": int(counts[:, size].sum())}
    return TransitionModel(
        **results(spec, fits, notes, likelihood="all moves", **totals, **size_of),
        states=tuple(states),
    )
