"""Shocks, paths, presets, scenario files and links."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import riskcore
from riskcore import Intervention, RiskcoreError, Scenario, Shock
from riskcore.data.economy import Economy, Series
from riskcore.forecast.projection import Projector
from riskcore.scenarios.links import scenario_from_link, scenario_link
from tests.builders import random_loans, read
from tests.scenarios.test_var import QUARTERS, economy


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


def test_a_scenario_survives_its_link():
    scenario = Scenario("Ours", (Shock("u", 2, hold=3),), {"hpi": (100.5, 90.0)}, follow=True)
    assert scenario_from_link(scenario_link(scenario)) == scenario
    with pytest.raises(RiskcoreError, match="cut off"):
        scenario_from_link(scenario_link(scenario)[:-9])


def test_a_shock_builds_stays_and_fades():
    shock = Shock("u", 1, ramp=2, hold=1, fade=4)
    assert shock.strength(8).tolist() == [0.5, 1, 1, 0.75, 0.5, 0.25, 0, 0]


def test_a_scenario_table_sets_the_path(panel):
    model = riskcore.fit(panel, covariates=["unemployment"])
    table = pd.DataFrame({"quarter": [41, 42], "unemployment": [9.0, 9.5]})
    result = riskcore.project(model, panel, riskcore.read_scenario(table, panel))
    assert result.macro["unemployment"].head(2).tolist() == [9, 9.5]
    assert result.macro.iloc[-1].equals(riskcore.project(model, panel).macro.iloc[-1])


def test_after_its_path_a_rate_rejoins_the_baseline_and_an_index_grows_with_it():
    prices = Series(1, 100 * 1.01 ** np.arange(20)[None], True)
    baseline = Economy({**economy(u=np.full(20, 5)).series, "hpi": prices})
    scenario = Scenario(paths={"u": (11,), "hpi": (80,)})
    ahead = scenario.apply(baseline, QUARTERS, 1).table(2, 20)
    assert_allclose(ahead["u"].iloc[[0, 1, 6, 12, 18]], [11, 10.5, 8, 5, 5])
    assert_allclose(ahead["hpi"], 80 * 1.01 ** np.arange(19))


def test_the_mild_preset_is_a_third_of_the_severe_one(sample):
    paths = riskcore.preset("mild", sample).paths
    assert paths["unemployment_rate"][20] == pytest.approx(last(sample, "unemployment") + 5.5 / 3)
    assert paths["house_price_index"][23] == pytest.approx(0.9 * last(sample, "house_prices"))
