"""Ranges, tails and lights: that they hold as often as they say."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import ndtr, ndtri

import riskcore
from riskcore import Analysis, Spec, Study
from riskcore.forecast.engine import Run
from riskcore.forecast.uncertainty import outcomes
from riskcore.validation import significance
from tests.builders import random_loans, read, until_exit
from tests.conftest import SIMULATED

SPEC = Spec(covariates=("credit_score", "current_ltv", "unemployment_rate"), baseline="log")


@pytest.fixture(scope="module")
def analysis():
    return Analysis(riskcore.read(SIMULATED), Study(spec=SPEC))


def test_with_no_model_error_the_count_is_poisson():
    drawn = outcomes(np.full(200_000, 6.0), 0, 1, 0, np.random.default_rng(0))
    shares = [0.025, 0.5, 0.975]
    assert_allclose(np.quantile(drawn, shares), stats.poisson(6).ppf(shares), atol=0.02)


def test_losses_have_the_moments_asked_for_and_may_be_nothing():
    drawn = outcomes(np.full(400_000, 100.0), 0.3, 80, 1, np.random.default_rng(0))
    assert drawn.mean() == pytest.approx(100, rel=0.01)
    assert drawn.var() == pytest.approx(100 * 80 + 100**2 * np.expm1(0.09), rel=0.02)
    assert (drawn == 0).mean() > 0.1


def shaken(seed, shock):
    """Each year moves all loans' log odds by a shock that is in no column."""
    random = np.random.default_rng(seed)
    ids, periods = np.divmod(np.arange(2500 * 28), 28)
    rows = random_loans(1).iloc[np.zeros(len(ids), int)].reset_index(drop=True)
    odds = -4.6 + random.normal(0, shock, 7)[periods // 4]
    default = (random.logistic(size=len(ids)) < odds) * 1
    rows = rows.assign(id=ids, period=periods + 1, default=default, prepaid=0)
    return until_exit(rows.drop(columns="score"))


def test_the_range_holds_about_as_often_as_it_says():
    held, widths = [], []
    for seed in range(60):
        rows = shaken(seed, 0.3)
        known = read(rows[rows["period"] <= 24], frequency="quarter")
        then = Analysis(known, Study(spec=Spec(covariates=(), baseline="none")))
        spread = then.uncertainty()
        later = rows[rows["period"] > 24]
        held.append(
            spread.pd_low <= later["default"].sum() / later["id"].nunique() <= spread.pd_high
        )
        widths.append(spread.pd_high / spread.pd_low)
    assert np.median(widths) < 6
    assert 0.87 <= np.mean(held) <= 0.99


def test_a_worse_record_widens_the_range():
    def misses(shock):
        portfolio = read(shaken(1, shock), frequency="quarter")
        study = Study(spec=Spec(covariates=(), baseline="none"))
        sources = Analysis(portfolio, study).uncertainty().sources.set_index("source")
        return sources.loc["The common factor", "share_of_pd"]

    assert misses(0) < 0.22 < 0.4 < misses(0.8)


def test_a_scenario_takes_the_economy_as_given(analysis):
    severe = riskcore.preset("Severe", analysis.portfolio)
    for scenario, uncertain in ((None, True), (severe, False)):
        result, spread = analysis.projection(scenario), analysis.uncertainty(scenario)
        assert spread.pd_low < result.pd < spread.pd_high
        assert spread.expected_loss_low < result.expected_loss < spread.expected_loss_high
        assert (spread.sources["share_of_loss"][0] > 0) == uncertain


def test_forecast_prints_the_range_and_the_families(run, analysis):
    terms = ["--covariates", ",".join(SPEC.covariates), "--baseline", "log"]
    found = run("forecast", SIMULATED, *terms, "--families", "--json")
    spread = analysis.uncertainty()
    assert (found["pd_low"], found["pd_high"]) == (spread.pd_low, spread.pd_high)
    families = {row["model"]: row["pd"] for row in found["families"]}
    assert families["Logit (in use)"] == found["pd"]
    cox = riskcore.fit(analysis.portfolio, SPEC, family="cox")
    assert families["Cox"] == riskcore.project(cox, analysis.portfolio).pd
    assert len(families) == 6


def test_the_table_and_the_reverse_stress_agree(analysis):
    table = analysis.loss_distribution(50).table.set_index("confidence")
    found = analysis.reverse_stress(table.loc[0.95, "value_at_risk"], 50)
    assert found.overall_chance == pytest.approx(0.05, abs=0.001)
    assert found.chance < found.overall_chance


def test_nine_quarters_are_nine_on_yearly_data():
    yearly = Analysis(riskcore.read(SIMULATED, frequency="year"), Study(spec=SPEC))
    result = yearly.projection()
    expected = result.stress_loss_rate * result.exposure
    assert yearly.loss_distribution(20).baseline == pytest.approx(expected)


@pytest.mark.parametrize("spread", [0.1, 0.3])
def test_the_lights_correlation_gives_the_rate_the_factors_spread(spread):
    correlation = significance.correlation_for(spread, 0.02)
    shocks = correlation**0.5 * np.random.default_rng(0).normal(size=100_000)
    rates = ndtr((ndtri(0.02) + shocks) / (1 - correlation) ** 0.5)
    assert np.log(rates).std() == pytest.approx(spread, rel=0.03)


@pytest.mark.parametrize(("factor", "green"), [(1, (0.9, 1)), (0.5, (0, 0.35)), (2, (0, 0.35))])
def test_a_pd_wrong_by_half_turns_the_lights(sample, monkeypatch, factor, green):
    right = Run.hazards

    def wrong(run):
        default, prepayment = right(run)
        return np.minimum(default * factor, 1 - prepayment), prepayment

    monkeypatch.setattr(Run, "hazards", wrong)
    lights = riskcore.backtest(sample, refit_every=48).complete["light"]
    assert green[0] <= (lights == "green").mean() <= green[1]
