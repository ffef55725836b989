"""Projections of the book's PD and loss."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import riskcore
from riskcore import LossAssumptions, RiskcoreError, Scenario, Shock
from tests.builders import loan, random_loans, read, says


def test_expected_loss_by_hand():
    """Constant hazards, and a loan of 1,000 at 12% with three instalments left."""
    terms = {"balance": 1000, "interest_rate": 12, "maturity": 13}
    exits = ["default", "prepaid", "prepaid", None]
    portfolio = read(*(loan(n, 1, 10, exit, **terms) for n, exit in enumerate(exits)))
    model = riskcore.fit(portfolio, covariates=[], baseline="none")
    result = riskcore.project(model, portfolio, horizon=2, loss=LossAssumptions(lgd=0.4))
    instalment, balance, alive, losses = 1000 * 0.01 / (1 - 1.01**-3), 1000.0, 1.0, []
    for month in (1, 2, 3):
        losses.append(alive / 40 * balance * 0.4 / 1.01**month)
        balance, alive = balance * 1.01 - instalment, alive * 37 / 40
    assert (result.loans, result.exposure) == (1, 1000)
    assert result.pd == pytest.approx(1 / 40 + 37 / 40 / 40)
    assert result.expected_loss == pytest.approx(sum(losses[:2]))
    assert_allclose(result.term_structure["expected_loss"], losses)


def test_lgd_comes_from_resolved_defaults_only():
    resolved = [loan(n, 1, 2, "default", lgd=[None, 0.6], res_time=[None, 4]) for n in range(10)]
    unresolved = [loan(n, 1, 2, "default", lgd=[None, 0.1]) for n in range(10, 15)]
    portfolio = read(*resolved, *unresolved, loan(99, 1, 5, balance=1))
    model = riskcore.fit(portfolio, covariates=[], baseline="none")
    result = riskcore.project(model, portfolio)
    assert result.lgd == pytest.approx((10 * 0.6 + (5 + 5) * 0.35) / 20)  # 5 open, and 5 assumed
    result = riskcore.project(
        model, portfolio, loss=riskcore.LossAssumptions(lgd_method="constant")
    )
    assert result.lgd == pytest.approx(0.6)
    assert says(result, "10 resolved", "5 with no recorded end")
    assert np.isnan(portfolio.until(3).partitions[0].numbers("__lgd")).all()


def test_without_balances_there_is_a_pd_and_no_loss():
    portfolio = read(random_loans().drop(columns="balance"))
    result = riskcore.project(riskcore.fit(portfolio), portfolio)
    assert 0 < result.pd < 1
    assert np.isnan(result.expected_loss)
    assert result.term_structure["cumulative_expected_loss"].isna().all()
    assert says(result, "'balance'")


def test_shocks_move_loss_the_right_way(sample, sample_model):
    def run(*shocks):
        return riskcore.project(sample_model, sample, Scenario(shocks=map(Shock.parse, shocks)))

    base = run()
    assert run("unemployment=0", "house_prices=0%").by_loan.equals(base.by_loan)
    assert run("unemployment_rate=3").lifetime_pd > 1.15 * base.lifetime_pd
    assert run("house_price_index=-30%").expected_loss > 1.3 * base.expected_loss
    assert run("mortgage_rate=-2").lifetime_pd < base.lifetime_pd
    assert says(run("inflation=2"), "does not use inflation")
    assert says(run("unemployment=15"), "outside the range seen in training")
    with pytest.raises(RiskcoreError, match="zero or below"):
        run("house_prices=-900")
