"""Paths, responses and the baseline's record on quarterly data, against closed forms."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import riskcore
from riskcore import Analysis, MacroBaseline, Scenario, Shock
from riskcore.report.scenario_words import description
from tests import small_book
from tests.small_book import MACRO, ROWS, STUDY, assert_columns


def analysed(macro, **coefficients):
    spec = replace(STUDY.spec, coefficients={"Intercept": -4} | coefficients)
    portfolio = riskcore.read(ROWS, macro, frequency="quarter")
    return Analysis(portfolio, replace(STUDY, spec=spec, baseline=MacroBaseline()))


def test_the_baselines_record_sets_its_misses_beside_those_of_no_change():
    """A year ahead, a rate has gone 10.4% of the way to its long-run level.

    That is its median, weighted by its years against five for the last value. Prices grow as is
    usual up to the last origin, and then fall.
    """
    quarters = np.arange(25)
    rate = pd.Series(4 + np.sin(quarters / 3))
    prices = pd.Series(100 * np.exp(0.0075 * quarters - 0.02 * (quarters - 20).clip(0)))
    macro = pd.DataFrame({"quarter": quarters, "mortgage_rate": rate, "hpi": prices})
    origins = np.arange(16, 21)
    years = (origins + 1) / 4
    pull = 0.104 * years / (years + 5) * (rate.expanding().median() - rate)[origins]
    growth = 100 * prices.pct_change(4)

    def record(forecast, series):
        observed = series.shift(-4)[origins]
        ours, plain = ((each - observed).abs().mean() for each in (forecast, series[origins]))
        misses = {"baseline_miss": ours, "no_change_miss": plain, "relative_miss": ours / plain}
        extremes = {"lowest_forecast": forecast.min(), "highest_forecast": forecast.max()}
        return {"origins": 5} | misses | extremes

    table = analysed(macro, mortgage_rate=0.1).baseline_record().table
    assert table["series"].tolist() == ["mortgage_rate", "hpi"]
    expected = [record(rate[origins] + pull, rate), record(growth[origins], growth)]
    assert_columns(table, pd.DataFrame(expected))


def test_with_no_record_a_surprise_to_unemployment_is_sized_to_miss_by_a_point_in_a_year():
    """Its push halves in six months, and what it has added halves in four years."""
    lasting, carried = 0.5 ** (3 / 48), 0.5 ** (3 / 6)
    steps = np.arange(1, 21)
    shape = lasting**steps - carried**steps
    result = analysed(MACRO[18:], unemployment=0.1).outlook()
    assert_columns(result.responses, {"step": steps, "response": shape / np.linalg.norm(shape[:4])})
    year = result.fan.iloc[3][["lowest", "low", "high", "highest"]] - result.fan["median"][3]
    quantiles = stats.t(5, scale=0.6**0.5).ppf([0.05, 0.25, 0.75, 0.95])
    assert year.tolist() == pytest.approx(quantiles, abs=0.12)


def test_a_scenario_is_described_by_roles_and_in_months():
    macro = pd.DataFrame({"quarter": range(25), "uer_time": 5.7, "hpi_time": 100 + np.arange(25)})
    analysis = analysed(macro, uer_time=0.1)
    said = description(analysis, riskcore.preset("Severe", analysis.portfolio)).lower()
    assert "house prices fall 30% in 24 months" in said
    assert "unemployment rises from 5.7% to 11.2% in 21 months" in said
    assert "_time" not in said


def test_a_shock_confined_to_a_range_of_a_number_reaches_the_loans_in_it():
    shock = Shock.parse("unemployment=3 if score<=670")
    calm, slump = small_book.active(), small_book.active(jobless=10)
    found = small_book.analysis().projection(Scenario(shocks=(shock,))).by_loan
    assert_columns(found, {"pd": slump["pd"].where(calm["score"] <= 670, calm["pd"])})


def test_a_preset_takes_its_lost_growth_off_the_level_of_gdp():
    """Yearly growth falls by 2, 4 and 6 points, and is back after five more quarters."""
    portfolio = analysed(MACRO.assign(real_gdp=20_000 + 100 * MACRO["quarter"])).portfolio
    lost = np.cumsum([2, 4, 6, 4.8, 3.6, 2.4, 1.2, 0]) / 400
    path = riskcore.preset("Severe", portfolio).paths["real_gdp"]
    assert path == pytest.approx(22_400 * (1 - lost))


def test_a_files_growth_by_quarter_is_annualised_and_averaged_over_a_year():
    portfolio = analysed(MACRO.assign(gdp_growth=2)).portfolio
    file = io.BytesIO(b"quarter,gdp_growth\n25,-1\n26,-2\n")
    scenario = riskcore.read_scenario(
        file, portfolio, units={"gdp_growth": "period growth percent"}
    )
    first, second = 100 * (0.99**4 - 1), 100 * (0.98**4 - 1)
    expected = [(3 * 2 + first) / 4, (2 * 2 + first + second) / 4]
    assert scenario.paths["gdp_growth"] == pytest.approx(expected)
