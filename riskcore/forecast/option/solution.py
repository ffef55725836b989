"""The chances of default and prepayment that follow from the borrower's best choices."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from riskcore.compute import Floats
from riskcore.forecast.option.lattice import Lattice
from riskcore.forecast.option.terms import RANGES, OptionTerms

# The share by which the sensitivity table moves each input down and up.
_MOVES = {"volatility": 0.3, "ltv": 0.1, "default_cost": 0.5, "refinancing_share": 0.5}


@dataclass(frozen=True, eq=False)
class OptionResult:
    """`cost` is what the loan costs the borrower, as a share of today's house value.

    In `by_month`, so are the balance and `boundary`, the price below which borrowers default.
    """

    terms: OptionTerms
    cost: float
    by_month: pd.DataFrame

    @property
    def lifetime_pd(self) -> float:
        """The chance of default by maturity, allowing for prepayment."""
        return float(self.by_month["cumulative_pd"].iloc[-1])


def solve_option(terms: OptionTerms, smooth: bool = True) -> OptionResult:
    """Find the borrower's rule backwards, then carry today's loan forward through it.

    With `smooth`, a node that the boundary crosses is split between the two choices.
    """
    lattice = Lattice(terms)
    decisions = lattice.decide(smooth)
    mass: Floats = np.zeros_like(lattice.prices(0))
    mass[lattice.start] = 1
    flows = np.zeros((terms.months, 2))
    for month, shares in enumerate(decisions.exits):
        mass = lattice.advance(mass)
        flows[month] = shares.reshape(2, -1) @ mass.ravel()
        mass *= 1 - shares.sum(axis=0)
    default, prepayment = flows.T
    by_month = pd.DataFrame(
        {
            "month": np.arange(1, terms.months + 1),
            "marginal_pd": default,
            "marginal_prepayment": prepayment,
            "cumulative_pd": default.cumsum(),
            "cumulative_prepayment": prepayment.cumsum(),
            "boundary": decisions.boundary,
            "balance_share": lattice.balances[1:],
        }
    )
    return OptionResult(terms, decisions.cost, by_month)


def option_sensitivity(terms: OptionTerms) -> pd.DataFrame:
    """Lifetime PD with each input lower and higher, on a coarse lattice."""
    rows = []
    for name, move in _MOVES.items():
        values = getattr(terms, name) * np.array([1 - move, 1 + move])
        for value in np.clip(values, *RANGES[name]):
            result = solve_option(replace(terms, refinement=1, **{name: value}))
            rows.append((name.replace("_", " "), value, result.lifetime_pd))
    return pd.DataFrame(rows, columns=["input", "value", "lifetime_pd"])
