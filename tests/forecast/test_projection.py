"""Projections, scenarios and the VAR."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.api import VAR

import riskcore
from riskcore import LossAssumptions, RiskcoreError, Scenario, Shock
from riskcore.data.calendar import Calendar
from riskcore.data.economy import Economy, Series
from riskcore.scenarios.var import baseline, fit_var
from tests.builders import loan, random_loans, read, says

QUARTERS = Calendar("quarter", dated=False)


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
    result = riskcore.project(riskcore.fit(portfolio, covariates=[], baseline="none"), portfolio)
    assert result.lgd == pytest.approx(0.6)
    assert says(result, "10 resolved", "5 not yet resolved")
    assert np.isnan(portfolio.until(3).partitions[0].numbers("__lgd")).all()


def test_without_balances_there_is_a_pd_and_no_loss():
    portfolio = read(random_loans().drop(columns="balance"))
    result = riskcore.project(riskcore.fit(portfolio), portfolio)
    assert 0 < result.pd < 1
    assert np.isnan(result.expected_loss)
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


def test_a_shock_builds_stays_and_fades():
    shock = Shock("u", 1, ramp=2, hold=1, fade=4)
    assert shock.strength(8).tolist() == [0.5, 1, 1, 0.75, 0.5, 0.25, 0, 0]


def test_a_scenario_table_sets_the_path(panel):
    model = riskcore.fit(panel, covariates=["unemployment"])
    table = pd.DataFrame({"quarter": [41, 42], "unemployment": [9.0, 9.5]})
    result = riskcore.project(model, panel, riskcore.read_scenario(table, panel))
    assert result.macro["unemployment"].head(2).tolist() == [9, 9.5]
    assert result.macro.iloc[-1].equals(riskcore.project(model, panel).macro.iloc[-1])


def economy(**series):
    return Economy({name: Series(1, np.array([v], float), False) for name, v in series.items()})


def autoregressive(rows):
    data = np.random.default_rng(2).normal(size=(rows, 2))
    for t in range(2, rows):
        data[t] += data[t - 1] @ [[0.5, 0.2], [-0.2, 0.6]] - 0.3 * data[t - 2]
    return data + 20


def test_the_var_equals_statsmodels():
    data = autoregressive(300)
    centred = data - data.mean(axis=0)
    expected = VAR(centred).fit(maxlags=2, ic="bic", trend="n").forecast(centred[-2:], 12)
    var = fit_var(economy(a=data[:, 0], b=data[:, 1]), ["a", "b"], QUARTERS)
    assert_allclose(var.forecast(12), expected + data.mean(axis=0))


def test_the_var_drops_flat_and_dependent_series():
    a, b = autoregressive(80).T
    known = economy(a=a, b=b, spread=a - b, flat=np.full(80, 0.1))
    path, notes = baseline(known, list(known.series), QUARTERS, 80, 8)
    ahead = path.table(81, 88)
    assert "'spread', 'flat'" in notes[0]
    assert_allclose(ahead["spread"], ahead["a"] - ahead["b"], atol=1e-9)
    assert_allclose(ahead["flat"], 0.1)


@pytest.mark.parametrize(("rows", "word"), [(4, "too short"), (8, "own past"), (10, "shortened")])
def test_a_short_history_simplifies_the_var(rows, word):
    a, b = autoregressive(rows).T
    var = fit_var(economy(a=a, b=b), ["a", "b"], QUARTERS)
    assert word in var.notes[0]
    assert np.abs(var.forecast(100) - 20).max() < 10


def test_an_explosive_var_is_damped():
    var = fit_var(economy(a=1.05 ** np.arange(60)), ["a"], QUARTERS)
    assert says(var, "damped")
    assert var.forecast(600)[-1] == pytest.approx(var.means, rel=0.01)
