"""The borrower's option to default or refinance, on a lattice of house prices and
interest rates.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from riskcore.compute import Floats
from riskcore.data import columns as c
from riskcore.data.amortisation import share_outstanding
from riskcore.data.portfolio import Portfolio
from riskcore.data.rows import Rows
from riskcore.data.single_loans import what_if
from riskcore.forecast.lgd import ltv_of
from riskcore.messages import RiskcoreError

_RANGES = {
    "ltv": (0.01, 3), "rate": (0, 0.5), "months": (1, 600), "market_rate": (0, 0.5),
    "long_run_rate": (0, 0.5), "reversion": (0.02, 2), "rate_volatility": (0.001, 0.05),
    "growth": (-0.2, 0.2), "volatility": (0.02, 0.5), "correlation": (-0.9, 0.9),
    "default_cost": (0, 100), "refinancing_cost": (0, 100), "refinancing_share": (0, 100),
    "trigger": (0, 1), "refinement": (1, 16),
}  # fmt: skip
_REACH = 4.5  # standard deviations that the lattice and each step cover


@dataclass(frozen=True, kw_only=True)
class OptionTerms:
    """A level-payment loan and its surroundings. Rates are fractions a year.

    The market rate reverts to `long_run_rate`, and is also the borrower's discount rate; both
    are the loan's own rate if None. `default_cost` and `refinancing_cost` are shares of today's
    house value, and `refinancing_share` is a share of the balance. `trigger` is the yearly chance
    of an event that forces the loan to end. `refinement` is nodes per monthly standard deviation.
    """

    ltv: float = 0.8
    rate: float = 0.06
    months: int = 360
    market_rate: float | None = None
    long_run_rate: float | None = None
    reversion: float = 0.15
    rate_volatility: float = 0.01
    growth: float = 0.03
    volatility: float = 0.1
    correlation: float = 0.0
    default_cost: float = 0.1
    refinancing_cost: float = 0.005
    refinancing_share: float = 0.02
    trigger: float = 0.05
    refinement: int = 2

    def __post_init__(self) -> None:
        for name, (low, high) in _RANGES.items():
            if (value := getattr(self, name)) is not None and not low <= value <= high:
                raise RiskcoreError(
                    f"'{name}' is {value:g}. Give {low:g} to {high:g}; shares are fractions."
                )


def _normal_weights(points: Floats, means: Floats, spread: float) -> Floats:
    distance = ((points - means[:, None]) / spread) ** 2
    weights = np.exp((distance.min(axis=1, keepdims=True) - distance) / 2)
    return weights / weights.sum(axis=1, keepdims=True)


class Lattice:
    """Rates by price levels. A level is the log house price less its part that moves with the
    rate, so the two axes take independent steps.
    """

    def __init__(self, terms: OptionTerms) -> None:
        t, self.terms = terms, terms
        now = t.rate if t.market_rate is None else t.market_rate
        mean, keep = now if t.long_run_rate is None else t.long_run_rate, np.exp(-t.reversion / 12)
        rate_step = t.rate_volatility * np.sqrt((1 - keep**2) / (2 * t.reversion))
        spread = _REACH * rate_step * np.sqrt((1 - keep ** (2 * t.months)) / (1 - keep**2))
        gap = rate_step / max(t.refinement / 2, 1)
        below, above = (int((spread + max(side * (mean - now), 0)) / gap) + 1 for side in (-1, 1))
        self.rates = now + gap * np.arange(-below, above + 1)
        expected = mean + keep * (self.rates - mean)
        self.rate_moves = _normal_weights(self.rates, expected, rate_step)

        monthly = t.volatility / np.sqrt(12)
        loading, own = t.correlation * monthly / rate_step, monthly * np.sqrt(1 - t.correlation**2)
        self.trend, self.gap = (t.growth - t.volatility**2 / 2) / 12, own / t.refinement
        drift = -loading * (expected - self.rates)
        self.taps = int(np.ceil((_REACH * own + np.abs(drift).max()) / self.gap))
        self.level_moves = _normal_weights(
            self.gap * np.arange(-self.taps, self.taps + 1), drift, own
        )
        half = (
            int(
                (_REACH * monthly * np.sqrt(t.months) + abs(loading) * np.ptp(self.rates) / 2)
                / self.gap
            )
            + 1
        )
        self.start = below, half
        if len(self.rates) * half * t.months > 4e7:
            raise RiskcoreError(
                "That lattice is too large. Lower the refinement or the correlation, or "
                "raise the reversion."
            )
        self._prices = np.exp(
            self.gap * np.arange(-half, half + 1) + loading * (self.rates - now)[:, None]
        )
        self.balances = t.ltv * share_outstanding(t.rate / 12, t.months, np.arange(t.months + 1))
        self.payment = float(self.balances[0] * (1 + t.rate / 12) - self.balances[1])
        self.trigger = 1 - (1 - t.trigger) ** (1 / 12)

    def prices(self, month: int) -> Floats:
        return self._prices * np.exp(self.trend * month)

    def expect(self, values: Floats) -> Floats:
        """Next month's values, averaged from each node. Beyond the edge they are the edge's."""
        padded = np.pad(self.rate_moves @ values, ((0, 0), (self.taps, self.taps)), "edge")
        return np.einsum(
            "rlk,rk->rl", sliding_window_view(padded, 2 * self.taps + 1, 1), self.level_moves
        )

    def advance(self, mass: Floats) -> Floats:
        """Where this month's loans are next month."""
        taps, padded = self.taps, np.pad(mass, ((0, 0), (2 * self.taps, 2 * self.taps)))
        moved = np.einsum(
            "rlk,rk->rl", sliding_window_view(padded, 2 * taps + 1, 1), self.level_moves[:, ::-1]
        )
        moved[:, taps] += moved[:, :taps].sum(axis=1)
        moved[:, -taps - 1] += moved[:, -taps:].sum(axis=1)
        return self.rate_moves.T @ moved[:, taps:-taps]

    def decide(self, smooth: bool = True) -> tuple[float, Floats, Floats]:
        """Back from maturity: today's cost of the loan; by month and node, the shares that
        default and prepay; and by month the price below which borrowers choose to default.
        """
        t, discount = self.terms, np.exp(-self.rates / 12)[:, None]
        exits, boundary = (
            np.zeros((t.months, 2, *self._prices.shape), np.float32),
            np.full(t.months, np.nan),
        )
        future = np.zeros_like(self._prices)
        for month in range(t.months, 0, -1):
            prices, last = self.prices(month), month == t.months
            default, stay = prices + t.default_cost, self.payment + future
            leave = self.payment + (not last) * (
                self.balances[month] * (1 + t.refinancing_share) + t.refinancing_cost
            )
            paying = np.minimum(stay, leave)
            chosen, forced = (_share_below(default - other, 1, smooth) for other in (paying, leave))
            refinanced = 0 if last else _share_below(leave - stay, 0, smooth)
            exits[month - 1, 0] = (1 - self.trigger) * chosen + self.trigger * forced
            exits[month - 1, 1] = (1 - self.trigger) * (1 - chosen) * refinanced + self.trigger * (
                1 - forced
            ) * (not last)
            excess = (default - paying)[self.start[0]]
            boundary[month - 1] = np.interp(
                0, np.maximum.accumulate(excess), prices[self.start[0]], left=np.nan
            )
            cost = (1 - self.trigger) * np.minimum(default, paying) + self.trigger * np.minimum(
                default, leave
            )
            future = discount * self.expect(cost)
        return float(future[self.start]), exits, boundary


def _share_below(excess: Floats, axis: int, smooth: bool) -> Floats:
    """The part of each node's cell where `excess` is negative. Whole nodes would converge
    slowly.
    """
    if not smooth:
        return 1.0 * (excess < 0)
    return np.clip(0.5 - excess / np.maximum(np.abs(np.gradient(excess, axis=axis)), 1e-12), 0, 1)


@dataclass(frozen=True, eq=False)
class OptionResult:
    """`cost` is what the loan costs the borrower, and `boundary` a house price: both as shares of
    today's house value.
    """

    terms: OptionTerms
    cost: float
    by_month: pd.DataFrame

    @property
    def lifetime_pd(self) -> float:
        return float(self.by_month["cumulative_pd"].iloc[-1])


def solve_option(terms: OptionTerms, smooth: bool = True) -> OptionResult:
    lattice = Lattice(terms)
    cost, exits, boundary = lattice.decide(smooth)
    mass: Floats = np.zeros(exits.shape[2:])
    flows = np.zeros((terms.months, 2))
    mass[lattice.start] = 1
    for month, shares in enumerate(exits):
        mass = lattice.advance(mass)
        flows[month] = shares.reshape(2, -1) @ mass.ravel()
        mass *= 1 - shares.sum(axis=0)
    columns = {
        "month": np.arange(1, terms.months + 1),
        "marginal_pd": flows[:, 0],
        "marginal_prepayment": flows[:, 1],
    }
    columns |= {
        "cumulative_pd": flows[:, 0].cumsum(),
        "cumulative_prepayment": flows[:, 1].cumsum(),
    }
    return OptionResult(
        terms,
        cost,
        pd.DataFrame(columns | {"boundary": boundary, "balance_share": lattice.balances[1:]}),
    )


def option_sensitivity(terms: OptionTerms) -> pd.DataFrame:
    """Lifetime PD with each input lower and higher, on a coarse lattice."""
    steps = {"volatility": 0.3, "ltv": 0.1, "default_cost": 0.5, "refinancing_share": 0.5}
    rows = []
    for name, step in steps.items():
        for value in np.clip(getattr(terms, name) * np.array([1 - step, 1 + step]), *_RANGES[name]):
            rows.append(
                (
                    name.replace("_", " "),
                    value,
                    solve_option(replace(terms, refinement=1, **{name: value})).lifetime_pd,
                )
            )
    return pd.DataFrame(rows, columns=["input", "value", "lifetime_pd"])


def simulate_option_loans(terms: OptionTerms, loans: int, seed: int = 0) -> pd.DataFrame:
    """A simulated panel of borrowers who follow the lattice's rule, each on a path of its own."""
    lattice, random = Lattice(terms), np.random.default_rng(seed)
    exits, alive, tables = lattice.decide()[1], np.arange(loans), []
    rate, level = (np.full(loans, place) for place in lattice.start)

    def draw(moves: Floats) -> np.ndarray:
        return (moves.cumsum(axis=1)[rate, :-1] < random.random((len(rate), 1))).sum(axis=1)

    for month in range(1, terms.months + 1):
        level = np.clip(level + draw(lattice.level_moves) - lattice.taps, 0, exits.shape[3] - 1)
        rate = draw(lattice.rate_moves)
        default, either = random.random(len(alive)) < exits[month - 1][:, rate, level].cumsum(
            axis=0
        )
        owed = lattice.balances[month - 1]
        columns = {
            "loan": alive,
            "month": month,
            "origination": 0,
            "maturity": terms.months,
            "balance": round(250_000 * owed),
        }
        columns |= {
            "interest_rate": 100 * terms.rate,
            "current_ltv": (100 * owed / lattice.prices(month)[rate, level]).round(2),
        }
        columns |= {
            "rate_gap": (100 * (terms.rate - lattice.rates[rate])).round(3),
            "default": default * 1,
            "prepaid": (either & ~default) * 1,
        }
        tables.append(pd.DataFrame(columns))
        alive, rate, level = alive[~either], rate[~either], level[~either]
    table = pd.concat(tables).sort_values(["loan", "month"], ignore_index=True)
    table.insert(0, "loan_id", table.pop("loan").map("SIM-{:07d}".format))
    return table


def terms_of_loan(portfolio: Portfolio, loan: str | None = None) -> OptionTerms:
    """An active loan's, or the median loan's, as far as the data has them."""
    single = what_if(portfolio, [{}], loan)
    rows = Rows.history(single, single.partitions[0], single.partitions[0].ends)
    found = {"ltv": ltv_of(rows)[0], "rate": rows.own(c.RATE)[0] / 100}
    if c.RATE_INCENTIVE in portfolio.covariates:
        found["market_rate"] = found["rate"] - rows.values(c.RATE_INCENTIVE)[0] / 100
    known: dict[str, Any] = {
        name: float(np.clip(v, *_RANGES[name])) for name, v in found.items() if not np.isnan(v)
    }
    return OptionTerms(
        months=int(min(rows.periods_left[0] * portfolio.calendar.months, 600)), **known
    )
