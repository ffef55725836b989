"""The borrower's option."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr

import riskcore
from riskcore.forecast.option import (
    OptionTerms,
    option_sensitivity,
    simulate_option_loans,
    solve_option,
    terms_of_loan,
)
from riskcore.forecast.option.lattice import Lattice
from tests.builders import estimates

TERMS = OptionTerms(ltv=0.95, months=120, volatility=0.15, default_cost=0.03, correlation=0.3)


def test_a_short_loan_equals_the_enumeration_of_every_move():
    terms = replace(
        TERMS,
        months=3,
        ltv=1.0,
        volatility=0.3,
        default_cost=0.01,
        rate=0.2,
        market_rate=0.05,
        refinancing_share=0,
        trigger=0.5,
        refinement=1,
    )
    grid = Lattice(terms)
    top, odds = grid.prices(0).shape[1] - 1, grid.trigger

    @cache
    def ahead(month, rate, level):
        """The discounted cost, and the chances of default and prepayment, from next month on."""
        total = np.zeros(3)
        for new_rate, p in enumerate(grid.rate_moves[rate]):
            for jump, q in enumerate(grid.level_moves[rate], -grid.longest_jump):
                total += p * q * choose(month + 1, new_rate, min(max(level + jump, 0), top))
        return total * [np.exp(-grid.rates[rate] / 12), 1, 1]

    @cache
    def choose(month, rate, level):
        default = (grid.prices(month)[rate, level] + terms.default_cost, 1, 0)
        if month == 3:
            return np.array(min(default, (grid.payment, 0, 0)))
        leave = (grid.payment + grid.balances[month] + terms.refinancing_cost, 0, 1)
        stay = tuple(ahead(month, rate, level) + np.array([grid.payment, 0, 0]))
        return (1 - odds) * np.array(min(default, leave, stay)) + odds * np.array(
            min(default, leave)
        )

    result = solve_option(terms, smooth=False)
    assert min(ahead(0, *grid.start)) > 0.05
    assert_allclose(
        [result.cost, result.lifetime_pd, result.by_month["cumulative_prepayment"].iloc[-1]],
        ahead(0, *grid.start),
        rtol=1e-6,
    )


@pytest.mark.parametrize("correlation", [0, 0.6])
def test_one_payment_is_a_european_put(correlation):
    terms = OptionTerms(
        ltv=0.97,
        months=1,
        volatility=0.3,
        growth=0.06,
        default_cost=0,
        correlation=correlation,
        refinement=12,
    )
    payment, spread, forward = 0.97 * 1.005, 0.3 / 12**0.5, np.exp(0.06 / 12)
    d = np.log(payment / forward) / spread + spread / 2
    result = solve_option(terms)
    assert result.lifetime_pd == pytest.approx(ndtr(d), abs=5e-4)
    assert result.cost == pytest.approx(
        (payment * ndtr(-d) + forward * ndtr(d - spread)) / forward, abs=5e-5
    )


def test_it_converges_as_it_is_refined():
    coarse, middle, fine = (
        solve_option(replace(TERMS, months=60, refinement=n)).lifetime_pd for n in (1, 3, 6)
    )
    assert abs(middle - fine) < abs(coarse - fine) / 2
    assert middle == pytest.approx(fine, rel=0.02)


@pytest.mark.parametrize(
    ("name", "values"),
    [("ltv", [0.8, 0.9, 1]), ("volatility", [0.1, 0.15, 0.2]), ("default_cost", [0.1, 0.05, 0])],
)
def test_pd_moves_as_theory_says(name, values):
    assert (
        np.diff([solve_option(replace(TERMS, **{name: v})).lifetime_pd for v in values]) > 0
    ).all()


def test_simulated_loans_follow_the_lattice_and_can_be_fitted():
    portfolio = riskcore.read(simulate_option_loans(TERMS, 5000))
    assert portfolio.defaults / 5000 == pytest.approx(solve_option(TERMS).lifetime_pd, abs=0.012)
    assert estimates(riskcore.fit(portfolio, covariates=["current_ltv"]))["current_ltv"] > 0


def test_a_loans_terms_come_from_the_data(sample):
    terms = terms_of_loan(sample)
    assert 0.4 < terms.ltv < 0.8
    assert 0.03 < terms.rate < 0.07
    assert 0.03 < terms.market_rate < 0.07


def test_the_sensitivity_moves_rates_and_trigger_events():
    table = option_sensitivity(OptionTerms(ltv=0.95, months=60))
    change = table.groupby("input")[["lifetime_pd", "cumulative_prepayment"]].diff().dropna()
    change = change.set_axis(table["input"][change.index])
    assert change.loc["market rate", "cumulative_prepayment"] < 0
    assert change.loc["rate", "cumulative_prepayment"] > 0
    assert change.loc["growth", "lifetime_pd"] < 0
    assert change.loc["trigger"].sum() > 0
