"""A monthly lattice of interest rates and house prices, and the borrower's best choice on it."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from riskcore.compute import Floats
from riskcore.data.amortisation import share_outstanding
from riskcore.forecast.option.terms import OptionTerms
from riskcore.messages import RiskcoreError

_REACH = 4.5  # standard deviations that the lattice and each step cover
_LARGEST_SIZE = 4e7  # months times rates times the levels on one side of today's
_RATE_AXIS = 0
_LEVEL_AXIS = 1


class Decisions(NamedTuple):
    """The borrower's best rule. Amounts are shares of today's house value.

    cost: what the loan costs the borrower today.
    exits: months by (default, prepay) by rates by levels: the share of loans that end so.
    boundary: by month, the price below which borrowers choose to default, at today's rate.
    """

    cost: float
    exits: Floats
    boundary: Floats


class Lattice:
    """Nodes are rates by price levels, and `start` is today's.

    The rate is an Ornstein-Uhlenbeck process (Vasicek, 1977), and the house price a geometric
    Brownian motion. A level is the log price less its trend and its part that moves with the rate,
    so the two axes take independent steps. From each rate, `rate_moves` has the chance of each
    next rate, and `level_moves` that of each jump, up to `longest_jump` levels down or up.
    """

    def __init__(self, terms: OptionTerms) -> None:
        self.terms = terms
        today = terms.rate if terms.market_rate is None else terms.market_rate
        long_run = today if terms.long_run_rate is None else terms.long_run_rate
        persistence = np.exp(-terms.reversion / 12)
        rate_sd = terms.rate_volatility * np.sqrt((1 - persistence**2) / (2 * terms.reversion))
        variance_to_maturity = (1 - persistence ** (2 * terms.months)) / (1 - persistence**2)
        rate_reach = _REACH * rate_sd * np.sqrt(variance_to_maturity)
        rate_gap = rate_sd / max(terms.refinement / 2, 1)
        below = int((rate_reach + max(today - long_run, 0)) / rate_gap) + 1
        above = int((rate_reach + max(long_run - today, 0)) / rate_gap) + 1
        self.rates = today + rate_gap * np.arange(-below, above + 1)
        expected_rates = long_run + persistence * (self.rates - long_run)
        self.rate_moves = _normal_weights(self.rates, expected_rates, rate_sd)

        price_sd = terms.volatility / np.sqrt(12)
        loading = terms.correlation * price_sd / rate_sd  # of the log price on the rate
        level_sd = price_sd * np.sqrt(1 - terms.correlation**2)
        level_gap = level_sd / terms.refinement
        drift = -loading * (expected_rates - self.rates)
        self.longest_jump = int(np.ceil((_REACH * level_sd + np.abs(drift).max()) / level_gap))
        jumps = level_gap * np.arange(-self.longest_jump, self.longest_jump + 1)
        self.level_moves = _normal_weights(jumps, drift, level_sd)

        price_reach = _REACH * price_sd * np.sqrt(terms.months)
        each_side = int((price_reach + abs(loading) * np.ptp(self.rates) / 2) / level_gap) + 1
        if len(self.rates) * each_side * terms.months > _LARGEST_SIZE:
            raise RiskcoreError(
                "That lattice is too large. Lower the refinement or the correlation, or "
                "raise the reversion."
            )
        levels = level_gap * np.arange(-each_side, each_side + 1)
        self.start = (below, each_side)
        self._prices = np.exp(levels + loading * (self.rates - today)[:, None])
        self._trend = (terms.growth - terms.volatility**2 / 2) / 12

        monthly_rate = terms.rate / 12
        months = np.arange(terms.months + 1)
        self.balances = terms.ltv * share_outstanding(monthly_rate, terms.months, months)
        self.payment = float(self.balances[0] * (1 + monthly_rate) - self.balances[1])
        self.trigger = 1 - (1 - terms.trigger) ** (1 / 12)

    def prices(self, month: int) -> Floats:
        """The house's value at each node, as a share of today's."""
        return self._prices * np.exp(self._trend * month)

    def expect(self, values: Floats) -> Floats:
        """Next month's values, averaged from each node. Beyond the edge they are the edge's."""
        jump = self.longest_jump
        padded = np.pad(self.rate_moves @ values, ((0, 0), (jump, jump)), "edge")
        return _weighted_windows(padded, self.level_moves)

    def advance(self, mass: Floats) -> Floats:
        """Where this month's loans are next month. Those that would cross an edge stay on it."""
        jump = self.longest_jump
        padded = np.pad(mass, ((0, 0), (2 * jump, 2 * jump)))
        moved = _weighted_windows(padded, self.level_moves[:, ::-1])
        moved[:, jump] += moved[:, :jump].sum(axis=1)
        moved[:, -jump - 1] += moved[:, -jump:].sum(axis=1)
        return self.rate_moves.T @ moved[:, jump:-jump]

    def decide(self, smooth: bool = True) -> Decisions:
        """Back from maturity, take the cheapest of defaulting, repaying and paying on.

        After a trigger event the borrower cannot pay on.
        """
        terms = self.terms
        trigger = self.trigger
        todays_rate = self.start[_RATE_AXIS]
        discount = np.exp(-self.rates / 12)[:, None]
        exits = np.zeros((terms.months, 2, *self._prices.shape), np.float32)
        boundary = np.full(terms.months, np.nan)
        future = np.zeros_like(self._prices)
        for month in range(terms.months, 0, -1):
            matures = month == terms.months
            prices = self.prices(month)
            default = prices + terms.default_cost
            stay = self.payment + future
            repay = self.payment
            if not matures:
                repay += (
                    self.balances[month] * (1 + terms.refinancing_share) + terms.refinancing_cost
                )
            paying = np.minimum(stay, repay)

            chosen = _share_below(default - paying, _LEVEL_AXIS, smooth)
            forced = _share_below(default - repay, _LEVEL_AXIS, smooth)
            exits[month - 1, 0] = (1 - trigger) * chosen + trigger * forced
            if not matures:
                refinanced = (1 - chosen) * _share_below(repay - stay, _RATE_AXIS, smooth)
                exits[month - 1, 1] = (1 - trigger) * refinanced + trigger * (1 - forced)
            excess = np.maximum.accumulate((default - paying)[todays_rate])
            boundary[month - 1] = np.interp(0, excess, prices[todays_rate], left=np.nan)

            free_cost = np.minimum(default, paying)
            forced_cost = np.minimum(default, repay)
            future = discount * self.expect((1 - trigger) * free_cost + trigger * forced_cost)
        return Decisions(float(future[self.start]), exits, boundary)


def _normal_weights(points: Floats, means: Floats, spread: float) -> Floats:
    """For each mean, a row of chances over the points, in proportion to the normal density."""
    distance = ((points - means[:, None]) / spread) ** 2
    weights = np.exp((distance.min(axis=1, keepdims=True) - distance) / 2)
    return weights / weights.sum(axis=1, keepdims=True)


def _weighted_windows(values: Floats, weights: Floats) -> Floats:
    """Moving sums along the levels, with each rate's own row of weights."""
    windows = sliding_window_view(values, weights.shape[1], _LEVEL_AXIS)
    return np.einsum("rlk,rk->rl", windows, weights)


def _share_below(excess: Floats, axis: int, smooth: bool) -> Floats:
    """The part of each node's cell where `excess` is negative. Whole nodes converge slowly."""
    if not smooth:
        return (excess < 0).astype(float)
    change_across_cell = np.maximum(np.abs(np.gradient(excess, axis=axis)), 1e-12)
    return np.clip(0.5 - excess / change_across_cell, 0, 1)
