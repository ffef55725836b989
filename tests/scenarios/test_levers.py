"""Peaks, scenarios in words, and shocks to one segment."""

from dataclasses import replace

import pytest
from numpy.testing import assert_allclose

import riskcore
from riskcore import Analysis, RiskcoreError, Scenario, Shock
from riskcore.report.scenario_words import description
from riskcore.scenarios.links import scenario_from_link, scenario_link
from riskcore.scenarios.peaks import as_in
from tests.builders import says
from tests.conftest import SIMULATED

TIMING = Shock("", 0.0, ramp=12, hold=12, fade=36)
SLUMP = (Shock("house_prices", -0.3, True, 12), Shock("unemployment", 4, ramp=6, hold=12, fade=24))


@pytest.fixture(scope="module")
def analysis():
    return Analysis(riskcore.read(SIMULATED))


def confined(*rules):
    return Scenario(shocks=[replace(shock, where=rule) for shock in SLUMP for rule in rules])


@pytest.mark.parametrize("start", ["Baseline", "Severe", "Replay"])
def test_a_peak_is_where_it_is_put_and_can_be_put_back(analysis, start):
    economy = analysis.portfolio.economy
    first = riskcore.preset(start, analysis.portfolio)
    scenario = analysis.with_peak(first, "unemployment_rate", 12.5, TIMING)
    scenario = analysis.with_peak(scenario, "house_price_index", -41, TIMING)
    peaks = analysis.peaks(scenario)
    path = analysis.projection(scenario).macro
    today = economy.series["house_price_index"].values[0, -1]
    assert path["unemployment_rate"].iloc[peaks["unemployment_rate"].step - 1] == pytest.approx(
        12.5
    )
    assert path["unemployment_rate"].max() == pytest.approx(12.5, abs=0.3)
    assert path["house_price_index"].min() / today == pytest.approx(0.59)
    assert "to 12.5% in" in description(analysis, scenario)
    assert "house prices fall 41%" in description(analysis, scenario).lower()
    for name in ("house_price_index", "unemployment_rate"):
        scenario = as_in(first, scenario, name, economy)
    assert scenario == first


def test_a_scenario_is_described_in_plain_names(real):
    said = description(Analysis(real), riskcore.preset("severe", real))
    assert "house prices fall 30% in 24 months" in said.lower()
    assert "unemployment rises from 5.7% to 11.2% in 21 months" in said.lower()
    assert "_time" not in said


def test_the_same_shock_in_every_region_is_the_national_one(analysis):
    national = analysis.with_choices(scenarios=(Scenario(shocks=SLUMP),))
    everywhere = confined(*(f"region={name}" for name in analysis.bands("region").labels))
    regional = analysis.with_choices(scenarios=(everywhere,))
    sides = [(each, each.study.scenarios[0]) for each in (national, regional)]
    first, second = (each.provisions().by_loan.select_dtypes("number") for each, _ in sides)
    assert_allclose(first, second, rtol=1e-6)
    assert_allclose(*(each.years(scenario).table for each, scenario in sides), rtol=1e-6)


def test_a_confined_shock_reaches_its_segment_alone(analysis):
    north = analysis.with_view(riskcore.View(where="region=North"))
    south = analysis.with_view(riskcore.View(where="region=South"))
    scenario = confined("region=North")
    loss = "lifetime_expected_loss"
    felt = north.projection(Scenario(shocks=SLUMP)).by_loan[loss]
    assert_allclose(north.projection(scenario).by_loan[loss], felt, 1e-6)
    assert_allclose(
        south.projection(scenario).by_loan[loss], south.projection().by_loan[loss], 1e-6
    )
    assert says(analysis.projection(scenario), f"region = North: {len(felt)} of")
    assert "House prices: 30% lower for region = North" in description(analysis, scenario)
    steps = analysis.waterfall(scenario)
    assert steps[loss].iloc[-1] == pytest.approx(
        analysis.projection(scenario).lifetime_expected_loss
    )


def test_two_ranges_of_a_number_make_up_the_national_shock(real):
    analysis = Analysis(real)
    halves = analysis.projection(confined("FICO_orig_time<680", "FICO_orig_time>=680"))
    assert_allclose(halves.by_loan["pd"], analysis.projection(Scenario(shocks=SLUMP)).by_loan["pd"])


def test_a_confined_shock_is_written_linked_and_checked(analysis, run):
    shock = Shock.parse("house_prices=-30% if region=North,South")
    scenario = Scenario("Local", (shock,))
    assert scenario_link(scenario).startswith("3.")
    assert scenario_from_link(scenario_link(scenario)) == scenario
    assert (
        riskcore.Study.from_json(riskcore.Study(scenario=scenario).to_json()).scenario == scenario
    )
    with pytest.raises(RiskcoreError, match="Did you mean 'North'"):
        analysis.projection(confined("region=Nroth,South"))
    with pytest.raises(RiskcoreError, match="below zero"):
        analysis.projection(Scenario(shocks=(Shock("unemployment", -9),)))
