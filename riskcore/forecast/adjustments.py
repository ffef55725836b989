"""Whatever stands between a model's equations and the hazards that are reported, in order."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from riskcore.compute import Floats
from riskcore.data import columns as c
from riskcore.data.rows import Rows
from riskcore.models.cycle import Level

_LONG_RUN = 120  # steps, by which a chain has forgotten where it started
_NONE_LEFT = 1e-12  # a chance of still being in arrears

Rates = tuple[tuple[float, ...], ...]
"""From each state of arrears, the shares that go to each state, to default and to prepaid."""


@dataclass(frozen=True)
class CommonFactor:
    """Shifts the log odds of one `step` towards default, inside the model's chain of states."""

    step: int
    equation: str
    level: Level

    @property
    def name(self) -> str:
        """Its line of the bridge."""
        return f"Common factor ({self.equation}): odds times {np.exp(self.level.value):.3f}"


@dataclass(frozen=True)
class CuredLoans:
    """A cured loan's hazard d becomes 1 - (1 - d)^factor.

    The factor is measured on current loans, so a late one first waits for so many `states`.
    """

    factor: float
    states: int

    @property
    def name(self) -> str:
        """Its line of the bridge."""
        return f"Cured loans: hazard times {self.factor:.2f}"

    def apply(self, rows: Rows, default: Floats, prepayment: Floats) -> None:
        """In place, to hazards that are steps by loans."""
        cured = np.flatnonzero(rows.optional(c.SINCE_CURE) >= 0)
        wait = np.where(rows.optional(c.MONTHS_LATE)[cured] >= 1, self.states, 0)
        factor = np.where(rows.ahead > wait, self.factor, 1.0)
        raised = 1 - (1 - default[:, cured].astype(float)) ** factor
        default[:, cured] = np.minimum(raised, 1 - prepayment[:, cured])


@dataclass(frozen=True)
class RollRates:
    """A late loan rolls on at the observed rates, and follows the model once it has caught up.

    The model's hazard is an average over all states. A current loan needs some periods to fall
    into default, so its hazard builds up to that as the chain's does; otherwise the late loans'
    defaults would be counted twice.
    """

    rates: Rates
    name = "Arrears: late loans roll on at the observed rates"

    def build_up(self, steps: int) -> Floats:
        """By step, the chain's hazard of default from current, as a share of its long-run one."""
        return _build_up(self.rates)[np.minimum(np.arange(steps), _LONG_RUN - 1)]

    def apply(self, rows: Rows, default: Floats, prepayment: Floats) -> None:
        """In place, to hazards that are steps by loans."""
        rates = np.array(self.rates)
        states = len(rates)
        default *= self.build_up(len(default))[:, None].astype(default.dtype)
        start = np.minimum(np.nan_to_num(rows.optional(c.MONTHS_LATE)), states - 1).astype(int)
        late = np.flatnonzero(start > 0)
        in_arrears = np.eye(states)[start[late], 1:]
        caught_up = np.zeros(len(late))
        for step in range(len(default)):
            if in_arrears.max(initial=0) < _NONE_LEFT:
                break
            alive = np.maximum(in_arrears.sum(axis=1) + caught_up, 1e-300)
            moved = in_arrears @ rates[1:]
            defaults = caught_up * default[step, late]
            prepays = caught_up * prepayment[step, late]
            default[step, late] = (defaults + moved[:, states]) / alive
            prepayment[step, late] = (prepays + moved[:, states + 1]) / alive
            caught_up = caught_up - defaults - prepays + moved[:, 0]
            in_arrears = moved[:, 1:states]


Adjustment = CommonFactor | CuredLoans | RollRates


def shifts_of(adjustments: Sequence[Adjustment], rows: Rows, steps_to_default: int) -> list[Floats]:
    """For each step towards default, the shift in its log odds; none without a common factor."""
    levels = {each.step: each.level for each in adjustments if isinstance(each, CommonFactor)}
    ahead = np.asarray(rows.ahead)
    steps = range(steps_to_default if levels else 0)
    return [levels[step].ahead(ahead) if step in levels else 0.0 * ahead for step in steps]


@lru_cache(maxsize=32)
def _build_up(roll_rates: Rates) -> Floats:
    rates = np.array(roll_rates)
    states = len(rates)
    held = np.eye(states)[0]
    hazards = np.empty(_LONG_RUN)
    for step in range(_LONG_RUN):
        hazards[step] = held @ rates[:, states]
        held = held @ rates[:, :states]
        held = held / (held.sum() or 1)
    return np.minimum(hazards / hazards[-1], 1) if hazards[-1] else np.ones(_LONG_RUN)
