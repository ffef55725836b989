"""Backtests' options, and the tests of calibration and stability."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import ndtr, ndtri
from scipy.stats import binomtest

import riskcore
from riskcore import Analysis, BacktestPlan, Spec, Study
from riskcore.models.cycle import learn_factors, levels_at
from riskcore.validation import faults, metrics, significance, stability
from riskcore.validation.rivals import LAST_YEAR, TEXTBOOK
from tests.builders import random_loans, read
from tests.conftest import REFERENCE

SPEC = Spec(covariates=("score", "ltv", "unemployment"), baseline="log")


def test_published_test_values():
    """Computed from the ECB's 2019 validation instructions."""
    cases = [(1000, 10, 0.01), (1000, 15, 0.01), (1000, 20, 0.01), (500, 0, 0.002)]
    assert_allclose(
        [significance.jeffreys(*c) for c in cases], [0.4791, 0.0632, 0.0022, 0.8430], atol=1e-4
    )
    bad, scores = np.arange(7) < 3, np.array([0.9, 0.6, 0.4, 0.5, 0.4, 0.2, 0.1])
    assert metrics.auc_variance(bad, scores) == pytest.approx(0.0219907, abs=1e-7)
    assert significance.auc_decline(bad, scores, 0.95) == pytest.approx(0.306514, abs=1e-6)


def test_the_correlated_test_has_the_binomial_and_vasicek_as_limits():
    exact = binomtest(15, 1000, 0.01, "greater").pvalue
    assert_allclose(
        [significance.binomial(1000, 15, 0.01), significance.correlated(1000, 15, 0.01, 0)], exact
    )
    vasicek = 1 - ndtr((np.sqrt(0.95) * ndtri(0.02) - ndtri(0.01)) / np.sqrt(0.05))
    assert significance.correlated(10**6, 20_000, 0.01, 0.05) == pytest.approx(vasicek, rel=0.02)


def test_a_true_model_is_rejected_at_about_the_nominal_rate():
    random = np.random.default_rng(0)
    pds = random.beta(2, 60, 4000)
    true_auc, rejected = (
        np.mean([metrics.auc(random.random(4000) < pds, pds) for _ in range(300)]),
        [],
    )
    for _ in range(600):
        bad = random.random(4000) < pds
        shocked = int(
            (random.random(4000) < ndtr((ndtri(pds) + 0.1 * random.normal()) / 0.99**0.5)).sum()
        )
        low, high = significance.prediction_interval(4000, pds.mean())
        p_values = [
            significance.jeffreys(4000, bad.sum(), pds.mean()),
            significance.binomial(4000, bad.sum(), pds.mean()),
            significance.hosmer_lemeshow(bad, pds),
            significance.auc_decline(bad, pds, true_auc),
            significance.two_sided(4000, shocked, pds.mean()),
        ]
        rejected.append([*(p < 0.05 for p in p_values), not low < shocked / 4000 < high])
    assert_allclose(np.mean(rejected, axis=0), 0.05, atol=0.025)


def test_the_break_statistic_is_the_score_test_of_an_interaction(panel):
    found = stability.structural_break(
        riskcore.fit(panel, covariates=["score", "ltv"], baseline="none"), panel
    )
    rows = pd.read_csv(REFERENCE / "panel.csv")
    x = sm.add_constant(rows[["score", "ltv"]]).to_numpy()
    late = x * (rows[["quarter"]] > found.period).to_numpy()
    expected = sm.GLM(rows["default"], x, sm.families.Binomial()).fit().score_test(exog_extra=late)
    assert found.statistic == pytest.approx(float(np.ravel(expected[0])[0]), rel=1e-5)


def with_a_break(seed=0):
    rows = random_loans(2000, seed=seed)
    rows.loc[(rows["period"] <= 16) & (rows["id"] % 2 == 0), "default"] = 0
    return read(rows)


def test_the_break_test_is_sized_and_finds_a_real_break():
    def tested(portfolio):
        return stability.structural_break(
            riskcore.fit(portfolio, covariates=["score"], baseline="none"), portfolio
        )

    p_values = np.array([tested(read(random_loans(seed=seed))).p_value for seed in range(60)])
    assert (p_values < 0.05).sum() <= 7
    assert 0.4 < p_values.mean() < 0.6
    assert tested(with_a_break()).p_value < 0.01


def test_recent_errors_correct_the_level():
    portfolio = with_a_break()
    model = riskcore.fit(
        portfolio, covariates=["score"], baseline="none", train_until=16, recalibrate=True
    )
    factors = learn_factors(model, portfolio.until(16))
    (before,), (after,) = levels_at(factors, model, portfolio, [16, 24])
    assert abs(before.value) < 0.15
    assert 1.3 < np.exp(after.value) <= 2.5


def test_misses_split_into_macro_and_model_and_rivals_stand_beside(panel):
    found = Analysis(panel, Study(spec=SPEC, plan=BacktestPlan(first_origin=20))).backtest(4)
    done = found.windows[found.windows["complete"]].set_index("origin")
    assert_allclose(
        done["miss_from_macro"] + done["miss_from_model"], done["predicted"] - done["observed"]
    )
    actual = riskcore.backtest(panel, SPEC, first_origin=20, macro_path="actual").complete
    assert_allclose(done["predicted_with_hindsight"], actual["predicted"])
    assert done.loc[30, LAST_YEAR] == pytest.approx(done.loc[26, "observed"])
    assert found.side_by_side["model"].tolist() == ["Current model", TEXTBOOK, LAST_YEAR]
    assert done["predicted_prepayment"].mean() == pytest.approx(
        done["observed_prepayment"].mean(), rel=0.25
    )
    assert (
        found.tests["Tests by grade, latest complete window"].iloc[-1]["loans"]
        == done.loc[36, "loans"]
    )


@pytest.mark.parametrize("by", ["kind", "Grade"])
def test_segments_add_up_to_each_window(panel, by):
    result = riskcore.backtest(panel, SPEC, first_origin=34, by=by)
    assert result.segments["segment"].nunique() > 2
    assert (
        result.segments.groupby("origin")["loans"].sum().tolist()
        == result.windows["loans"].tolist()
    )


def test_a_rolling_window_and_rates_by_balance():
    rows = random_loans()
    result = riskcore.backtest(
        read(rows),
        Spec(covariates=("score",)),
        horizon=3,
        first_origin=18,
        window=6,
        weighting="balance",
    )
    assert result.models[18].rows == rows["period"].between(13, 18).sum()
    active = rows[(rows["period"] == 18) & (rows["default"] + rows["prepaid"] == 0)]
    bad = active["id"].isin(rows.loc[(rows["default"] == 1) & (rows["period"] <= 21), "id"])
    assert result.windows["observed"][0] == pytest.approx(
        np.average(bad, weights=active["balance"])
    )


def test_a_missing_driver_shows_as_the_worst_segment(panel):
    result = riskcore.backtest(panel, Spec(covariates=("ltv",)), first_origin=16)
    assert (
        faults.worst_segments(faults.actual_against_expected(panel, result))["name"][0] == "score"
    )
    table, first = stability.run_off(panel, result, 16).iloc[3], result.windows.iloc[0]
    assert_allclose(
        table[["predicted_default", "observed_default"]],
        first[["predicted", "observed"]].astype(float),
    )


def test_the_automatic_model_holds_its_record_on_the_real_panel(real):
    found = Analysis(real, Study(plan=BacktestPlan(first_origin=28))).backtest(4)
    errors = found.side_by_side.set_index("model")["error"]
    assert errors[LAST_YEAR] == pytest.approx(0.37, abs=0.005)
    assert errors["Current model"] <= 0.22
    assert found.result.error_of("predicted_with_hindsight") <= 0.16
    textbook = found.others[TEXTBOOK]
    assert found.result.mean_auc > textbook.mean_auc


def test_the_band_of_a_large_book_has_vasiceks_quantiles():
    random = np.random.default_rng(0)
    rates = ndtr((ndtri(0.02) + 0.15**0.5 * random.normal(size=1_000_000)) / 0.85**0.5)
    band = significance.prediction_interval(1e12, 0.02, 0.15)
    assert band == pytest.approx(np.quantile(rates, [0.025, 0.975]), rel=0.02)
