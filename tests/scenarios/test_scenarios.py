"""Presets, scenario files, the VAR's fans, and what lies beyond the sliders."""

import io

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.api import VAR

import riskcore
from riskcore import Intervention, RiskcoreError, Scenario, Shock
from riskcore.forecast import sensitivity, tails
from riskcore.forecast.outlook import outlook
from riskcore.forecast.projection import Projector
from riskcore.scenarios.links import scenario_from_link, scenario_link
from riskcore.scenarios.var import fit_var
from tests.builders import random_loans, read
from tests.forecast.test_projection import QUARTERS, autoregressive, economy


@pytest.fixture(scope="module")
def projector(sample, sample_model):
    return Projector(sample_model, sample)


def last(portfolio, role):
    return portfolio.economy.series[portfolio.economy.roles[role]].values[0, -1]


def test_presets_are_sized_from_today(projector, sample):
    results = [
        projector.project(riskcore.preset(name, sample))
        for name in ("baseline", "mild", "severe", "replay")
    ]
    path = results[2].macro
    assert path["unemployment_rate"].max() == pytest.approx(last(sample, "unemployment") + 5.5)
    assert path["house_price_index"].min() == pytest.approx(0.7 * last(sample, "house_prices"))
    calm, mild, severe, replay = (each.lifetime_expected_loss for each in results)
    assert calm < mild < severe
    assert replay > 1.5 * calm


SUPERVISORY = b"""Scenario Name,Date,Real GDP growth,Unemployment rate,House Price Index (Level)
Invented Slump,2031 Q1,-4,6,180
Invented Slump,2031 Q2,-4,7,162
Invented Slump,2031 Q3,0,9,150
"""


def test_a_supervisory_file_for_other_years_joins_without_a_jump(sample):
    scenario = riskcore.read_scenario(io.BytesIO(SUPERVISORY), sample)
    assert scenario.name == "Invented Slump"
    rise = np.array(scenario.paths["unemployment_rate"]) - last(sample, "unemployment")
    assert_allclose(rise[[0, 2, 5, 8]], [1 / 3, 1, 2, 4])
    assert scenario.paths["house_price_index"][8] == pytest.approx(
        0.75 * last(sample, "house_prices")
    )
    assert scenario.paths["gdp_growth"][2] == pytest.approx((3 * last(sample, "gdp") - 4) / 4)


@pytest.mark.parametrize("name", ["sample", "real"])
def test_the_federal_reserves_adverse_file_costs_more(request, real_data, name):
    portfolio = request.getfixturevalue(name)
    projector = Projector(riskcore.fit(portfolio), portfolio)
    calm, severe = (
        projector.project(riskcore.read_scenario(path, portfolio))
        for path in sorted((real_data / "macro").glob("*Supervisory*"))
    )
    assert severe.expected_loss > 1.3 * calm.expected_loss
    prices = severe.macro[portfolio.economy.roles["house_prices"]]
    assert prices.min() / last(portfolio, "house_prices") == pytest.approx(227.3 / 323.4, abs=0.005)


def test_impulse_responses_equal_statsmodels():
    data = autoregressive(300)
    expected = VAR(data - data.mean(axis=0)).fit(2, trend="n").orth_ma_rep(9)
    var = fit_var(economy(a=data[:, 0], b=data[:, 1]), ["a", "b"], QUARTERS)
    surprises = np.zeros((10, 2))
    surprises[0] = var.root[:, 0]
    assert_allclose(var.response(surprises), expected[:, :, 0], atol=1e-9)


def test_fans_widen_around_the_baseline(projector):
    fan = outlook(projector).fan.query("series == 'unemployment_rate'")
    assert_allclose(fan["median"], projector.project().macro["unemployment_rate"][:60], atol=0.1)
    assert (fan["highest"] - fan["lowest"]).iloc[[0, 11, 59]].is_monotonic_increasing
    assert (
        outlook(projector, with_default_rate=True)
        .fan.query("series == 'Default rate'")["median"]
        .between(0.05, 0.4)
        .all()
    )


def test_an_unfelt_series_matters_only_if_others_follow(sample):
    projector = Projector(
        riskcore.fit(sample, covariates=["current_ltv", "unemployment_rate"]), sample
    )
    slump = (Shock("gdp", -4, ramp=6, hold=12, fade=12),)
    alone, followed = (
        projector.project(Scenario(shocks=slump, follow=each)) for each in (False, True)
    )
    assert alone.by_loan.equals(projector.project().by_loan)
    assert followed.lifetime_expected_loss > 1.1 * alone.lifetime_expected_loss


def test_an_intervention_can_be_switched_off():
    rows = random_loans(1500)
    rows.loc[(rows["period"] >= 13) & (rows["id"] % 3 > 0), "default"] = 0
    portfolio = read(rows, interventions=(Intervention("Relief", 13),))
    model = riskcore.fit(portfolio, covariates=["Relief"], baseline="none")
    lifted = riskcore.project(model, portfolio, Scenario(policies={"Relief": False}), horizon=1)
    assert lifted.pd == pytest.approx(rows.loc[rows["period"] < 13, "default"].mean())


def test_the_waterfall_ends_at_the_scenario(projector, sample):
    severe = riskcore.preset("severe", sample)
    assert sensitivity.waterfall(projector, severe)["added_loss"].sum() == pytest.approx(
        projector.project(severe).lifetime_expected_loss
    )
    widest = sensitivity.tornado(projector).iloc[0]
    assert widest["series"] == "house_price_index"
    assert widest["loss_if_lower"] > widest["loss_if_higher"]


@pytest.fixture(scope="module")
def small():
    rows = random_loans(1500).assign(balance=1000, unemployment=lambda d: 6 + np.sin(d["period"]))
    rows.loc[(rows["unemployment"] < 6) & (rows["id"] % 2 == 0), "default"] = 0
    portfolio = read(rows, frequency="quarter")
    return Projector(riskcore.fit(portfolio, covariates=["score", "unemployment"]), portfolio)


def test_the_loss_distribution_is_seeded_and_ordered(small):
    one, again, other = (tails.loss_distribution(small, 100, seed) for seed in (1, 1, 2))
    assert np.array_equal(one.losses, again.losses)
    assert not np.array_equal(one.losses, other.losses)
    assert one.losses.mean() == pytest.approx(one.baseline, rel=0.05)
    assert (one.table["expected_shortfall"] >= one.table["value_at_risk"]).all()


def test_reverse_stress_reaches_the_loss_by_the_shortest_way(projector):
    futures = tails._Futures(projector)
    found = tails.reverse_stress(projector, 2 * futures.baseline)
    result = projector.project(found.scenario)
    assert result.stress_loss_rate * result.exposure == pytest.approx(
        2 * futures.baseline, rel=1e-4
    )
    for normals in (
        np.random.default_rng(0).normal(size=(15, 3, len(projector.series))).repeat(9, axis=1)
    ):
        assert futures.loss(normals * found.distance / np.linalg.norm(normals)) < found.loss
    with pytest.raises(RiskcoreError, match="larger loss"):
        tails.reverse_stress(projector, 1)


def test_a_scenario_survives_its_link():
    scenario = Scenario("Ours", (Shock("u", 2, hold=3),), {"hpi": (100.5, 90.0)}, follow=True)
    assert scenario_from_link(scenario_link(scenario)) == scenario
    with pytest.raises(RiskcoreError, match="cut off"):
        scenario_from_link(scenario_link(scenario)[:-9])
