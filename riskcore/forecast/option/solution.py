"""The chances of default and prepayment that follow from the borrower's best choices."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from riskcore.compute import Floats
from riskcore.forecast.option.lattice import Lattice
from riskcore.forecast.option.terms import RANGES, OptionTerms

# The sensitivity table moves some inputs down and up by a share of themselves, and rates by points.
_SHARES = {"volatility": 0.3, "ltv": 0.1, "default_cost": 0.5, "refinancing_share": 0.5}
_POINTS = {
    "market_rate": 0.01,
    "rate": 0.01,
    "rate_volatility": 0.005,
    "growth": 0.02,
    "trigger": 0.03,
}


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
    """Lifetime PD and prepayment with each input lower and higher, on a coarse lattice."""
    market = terms.rate if terms.market_rate is None else terms.market_rate
    coarse = replace(terms, refinement=1, market_rate=market)
    steps = {name: share * getattr(coarse, name) for name, share in _SHARES.items()} | _POINTS
    rows = []
    for name, step in steps.items():
        for value in np.clip(getattr(coarse, name) + np.array([-step, step]), *RANGES[name]):
            result = solve_option(replace(coarse, **{name: value}))
            prepaid = result.by_month["cumulative_prepayment"].iloc[-1]
            rows.append((name.replace("_", " "), value, result.lifetime_pd, prepaid))
    return pd.DataFrame(rows, columns=["input", "value", "lifetime_pd", "cumulative_prepayment"])
