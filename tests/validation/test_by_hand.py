"""Each figure of a backtest, worked out again from the loans' own rows."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.stats import binom, chi2, norm
from sklearn.calibration import calibration_curve
from sklearn.metrics import brier_score_loss, roc_auc_score

import riskcore
from riskcore import Analysis, BacktestPlan, Spec, Study
from riskcore.validation import faults, metrics, significance
from riskcore.validation.rivals import LAST_YEAR, TEXTBOOK
from tests.builders import forecast_window, loan, random_loans, read
from tests.conftest import REFERENCE

SPEC = Spec(covariates=("score", "ltv", "unemployment"), baseline="log")
ROWS = pd.read_csv(REFERENCE / "panel.csv")


@pytest.fixture(scope="module")
def review(panel):
    return Analysis(panel, Study(spec=SPEC, plan=BacktestPlan(first_origin=16))).backtest(4)


def psi(first, second):
    first = first / first.sum()
    second = second / second.sum()
    return ((first - second) * np.log(first / second)).sum()


def test_intervals_equal_r():
    """R 4.2: sqrt(NeweyWest(lm(x ~ 1), lag = 8, prewhite = FALSE) * 30 / 26), and
    qbeta(c(0.025, 0.975), 15.5, 985.5).
    """
    steps = np.arange(1, 31)
    values = np.sin(steps / 3) + steps % 4 / 10
    assert significance.overlapping_error(values, 4) == pytest.approx(0.268344835242)
    assert_allclose(metrics.rate_interval(15, 1000), [0.00879464720519, 0.02399997515203])
    assert metrics.rate_interval([0, 9], [9, 9])[0][0] == 0
    assert metrics.rate_interval([0, 9], [9, 9])[1][1] == 1


def test_the_summary_figures_use_complete_windows_only(review):
    result = review.result
    done = result.windows[result.windows["origin"] <= 36]
    assert result.windows["complete"].sum() == len(done) < len(result.windows)
    ratio = done["predicted"].sum() / done["observed"].sum()
    assert result.ratio == pytest.approx(ratio)
    assert result.error == pytest.approx(
        (done["predicted"] - done["observed"]).abs().sum() / done["observed"].sum()
    )
    assert result.mean_auc == pytest.approx(done["auc"].mean())
    misses = (done["predicted"] - ratio * done["observed"]) / done["observed"].mean()
    mean = sm.OLS(misses, np.ones(len(done))).fit(cov_type="HAC", cov_kwds={"maxlags": 8})
    lost_freedom = np.sqrt(len(done) / (len(done) - 4))
    assert result.ratio_margin == pytest.approx(norm.ppf(0.975) * mean.bse.iloc[0] * lost_freedom)


def test_a_windows_row_is_that_of_its_loans(review):
    row = review.windows.set_index("origin").loc[24]
    window = review.result.kept[24]
    exits = ROWS["default"] + ROWS["prepaid"]
    active = ROWS[(ROWS["quarter"] == 24) & (exits == 0)]["id"]
    after = ROWS[ROWS["id"].isin(active) & ROWS["quarter"].between(25, 28)]
    assert (row["loans"], row["defaults"]) == (len(active), after["default"].sum())
    assert row["observed_prepayment"] == pytest.approx(after["prepaid"].sum() / len(active))
    assert row["auc"] == pytest.approx(roc_auc_score(window.defaulted, window.predicted))
    assert row["brier"] == pytest.approx(brier_score_loss(window.defaulted, window.predicted))
    assert (row["until"], row["trained_until"]) == (28, 24)
    assert list(review.result.kept) == [16, 20, 24, 28, 32, 36]


def test_lights_follow_the_two_sided_binomial_test():
    assert significance.two_sided(1000, 3, 0.01, 0) == pytest.approx(2 * binom.cdf(3, 1000, 0.01))
    assert significance.two_sided(1000, 20, 0.01, 0) == pytest.approx(2 * binom.sf(19, 1000, 0.01))
    lights = [significance.light(p) for p in (0.009, 0.01, 0.049, 0.05)]
    assert lights == ["red", "amber", "amber", "green"]


def test_the_psi_of_pds_and_of_covariates(review):
    kept = review.result.kept
    edges = [-1, *np.quantile(kept[16].predicted, np.arange(1, 10) / 10), 2]
    first, later = (pd.cut(kept[each].predicted, edges).value_counts() for each in (16, 20))
    found = review.tests["Tests by window"].set_index("origin")["psi"]
    assert found[16] == 0
    assert found[20] == pytest.approx(psi(first, later))
    assert found[20] > 0.01
    active = ROWS[ROWS["default"] + ROWS["prepaid"] == 0]
    first, latest = (active[active["quarter"] == each]["kind"].value_counts() for each in (16, 36))
    by_name = review.tests["Covariate stability"].set_index("name")["psi"]
    assert by_name["kind"] == pytest.approx(psi(first, latest))


def test_the_initial_auc_is_the_first_models_on_its_own_training_data(review, panel):
    model = review.result.models[16]
    windows = [forecast_window(model, panel, origin, 4, "actual") for origin in (4, 8, 12)]
    aucs = [roc_auc_score(window.defaulted, window.predicted) for window in windows]
    expected = np.average(aucs, weights=[window.defaulted.sum() for window in windows])
    assert_allclose(review.tests["Tests by window"]["initial_auc"], expected)


def test_calibration_and_hosmer_lemeshow():
    random = np.random.default_rng(1)
    pds = random.beta(2, 30, 2000).round(3)
    bad = random.random(2000) < pds
    table = metrics.calibration(bad, pds)
    observed, predicted = calibration_curve(bad, pds, n_bins=10, strategy="quantile")
    assert_allclose(table[["observed", "predicted"]].T, [observed, predicted])
    expected = table["loans"] * predicted
    statistic = ((table["defaults"] - expected) ** 2 / (expected * (1 - predicted))).sum()
    assert significance.hosmer_lemeshow(bad, pds) == pytest.approx(chi2.sf(statistic, 10))


def test_actual_against_expected_in_one_period(review, panel):
    table = faults.actual_against_expected(panel, review.result).set_index("segment")
    window = review.result.kept[20]
    expected = window.predicted.sum()
    deviation = np.sqrt((window.predicted * (1 - window.predicted)).sum())
    assert table["ratio"]["20"] == pytest.approx(window.defaulted.sum() / expected)
    assert table["z"]["20"] == pytest.approx((window.defaulted.sum() - expected) / deviation)


def test_rivals_are_judged_on_the_same_windows(review, panel):
    done = review.windows.query("complete")
    table = review.side_by_side.set_index("model")
    for name in (TEXTBOOK, LAST_YEAR):
        misses = (done[name] - done["observed"]).abs().sum()
        assert table["error"][name] == pytest.approx(misses / done["observed"].sum())
        assert table["ratio"][name] == pytest.approx(done[name].sum() / done["observed"].sum())
    shorter = Analysis(panel, Study(spec=SPEC, plan=BacktestPlan(first_origin=34))).backtest(2)
    yearly = review.windows.set_index("origin")["observed"][30]
    assert shorter.windows[LAST_YEAR][0] == pytest.approx(1 - (1 - yearly) ** 0.5)


def test_unequal_balances_widen_the_interval():
    rows = random_loans()
    rows["balance"] = np.where(rows["id"] % 10 == 0, 2e6, 1e5)
    options = {"horizon": 3, "first_origin": 18, "weighting": "balance"}
    row = riskcore.backtest(read(rows), Spec(covariates=("score",)), **options).windows.iloc[0]
    owed = rows.query("period == 18 and default + prepaid == 0")["balance"]
    size = round(owed.sum() ** 2 / (owed**2).sum())
    expected = significance.prediction_interval(size, row["predicted"], row["correlation"])
    assert_allclose([row["predicted_low"], row["predicted_high"]], expected)


def test_a_comparisons_scores_are_those_of_held_out_loans(panel):
    result = riskcore.compare(panel, {"Good": Spec(covariates=("score", "ltv"))})
    row = result.table.iloc[0]
    window = result.windows["Good"]
    assert row["auc"] == pytest.approx(roc_auc_score(window.defaulted, window.predicted))
    assert row["gini"] == pytest.approx(2 * row["auc"] - 1)
    margin = norm.ppf(0.975) * np.sqrt(metrics.auc_variance(window.defaulted, window.predicted))
    assert row["auc_high"] - row["auc_low"] == pytest.approx(2 * margin)
    active = ROWS[(ROWS["default"] + ROWS["prepaid"] == 0) & (ROWS["quarter"] % 4 == 0)]
    assert len(window.predicted) / (active["quarter"] < 40).sum() == pytest.approx(0.3, abs=0.04)


def test_roll_rates_over_time_and_the_means_of_movers():
    def history(name, late, score):
        days = [0] * 12 + [30 if late else 0]
        return loan(name, 1, 13, days_past_due=days, score=score).drop(columns="default")

    loans = [history(name, name < 2, 600 + 10 * name) for name in range(8)]
    defaulter = loan(8, 1, 4, days_past_due=[0, 30, 60, 90], score=500).drop(columns="default")
    study = Study(spec=Spec(family="logit", covariates=("score",), baseline="none"))
    analysis = Analysis(read(*loans, defaulter), study)
    assert analysis.roll_history()["current"].iloc[-1] == pytest.approx(3 / (8 * 12 + 1))
    movers = analysis.movers_and_stayers().set_index("from").loc["current"]
    assert movers["movers"] == pytest.approx((600 + 610 + 500) / 3)
    assert movers["movers_sd"] == pytest.approx(pd.Series([600, 610, 500]).std())
