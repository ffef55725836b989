"""The common factor: against other fits of the same model, and on books with a known cycle."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import expit

import riskcore
from riskcore import Analysis, Spec, Study
from riskcore.models.cycle import Level
from riskcore.models.estimation import factor, posterior
from riskcore.models.estimation.factor import Evidence, Sizes, learn_sizes, mode_of
from riskcore.resources import SAMPLE
from riskcore.validation.rivals import LAST_YEAR
from tests.builders import estimates, loan, read, until_exit
from tests.truth import true_default_rate


def book(log_odds, loans=3000, seed=0):
    """One vintage, with these log odds by month at a score of 700."""
    random = np.random.default_rng(seed)
    ids, months = np.divmod(np.arange(loans * len(log_odds)), len(log_odds))
    score = random.normal(700, 50, loans).round()[ids]
    default = random.logistic(size=len(ids)) < log_odds[months] + (700 - score) / 100
    columns = {"id": ids, "period": months + 1, "origination": 0, "score": score, "prepaid": 0}
    return until_exit(pd.DataFrame(columns).assign(default=default * 1))


def draw_factor(sizes, periods, random):
    level = np.zeros(periods)
    for t in range(1, periods):
        level[t] = sizes.persistence * level[t - 1] + random.normal(0, sizes.step)
    return level + sizes.shock * random.standard_t(3, periods)


def test_with_normal_shocks_the_level_is_the_kalman_smoothers(monkeypatch):
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    monkeypatch.setattr(factor, "DEGREES", 1e9)
    sizes, rows = Sizes(1, 0.05, 0.2), np.full(60, 1e9)
    drawn = draw_factor(sizes, 60, np.random.default_rng(0))
    mode = mode_of(
        Evidence.of_counts(np.array([rows, rows * expit(drawn - 4), rows * expit(-4)])), sizes
    )
    model = UnobservedComponents(drawn, irregular=True, autoregressive=1)
    smoothed = model.smooth([0.2**2, 0.05**2, sizes.persistence])
    assert_allclose(mode.level, smoothed.smoothed_state[0], atol=1e-4)
    assert mode.variance == pytest.approx(smoothed.smoothed_state_cov[0, 0, -1], rel=1e-3)


def test_estimates_and_factor_are_the_joint_posteriors_mode(monkeypatch):
    sizes = Sizes(1, 0.15, 0.2)
    monkeypatch.setattr(factor, "DEGREES", 1e9)
    monkeypatch.setattr(posterior, "learn_sizes", lambda *_: sizes)
    rows = book(-4 + np.sin(np.arange(20) / 3), loans=1000)
    model = riskcore.fit(read(rows), covariates=["score"], baseline="none", recalibrate=True)
    x = np.column_stack(
        [np.ones(len(rows)), (rows["score"] - 700) / 100, np.eye(20)[rows["period"] - 1]]
    )
    lags = np.abs(np.subtract.outer(range(20), range(20)))
    prior = np.zeros((22, 22))
    prior[2:, 2:] = np.linalg.inv(
        sizes.level_variance * sizes.persistence**lags + 0.04 * np.eye(20)
    )

    def loss(b):
        value = np.logaddexp(0, x @ b).sum() - rows["default"] @ (x @ b) + b @ prior @ b / 2
        return value, (expit(x @ b) - rows["default"]) @ x + prior @ b

    best = minimize(loss, np.zeros(22), jac=True, tol=1e-9).x
    assert_allclose(estimates(model), [best[0] - 7 * best[1], best[1] / 100], rtol=1e-3)
    chance = expit(x @ best)
    errors = np.sqrt(np.diag(np.linalg.inv(x.T * chance * (1 - chance) @ x + prior)))
    assert model.coefficients["std_error"][1] == pytest.approx(errors[1] / 100, rel=0.01)


@pytest.mark.parametrize(("step", "shock"), [(0.02, 0.3), (0.2, 0.05)])
def test_the_sizes_are_learnt_whatever_the_bias(step, shock):
    random, rows = np.random.default_rng(1), np.full(600, 100_000)
    events = random.binomial(rows, expit(draw_factor(Sizes(1, step, shock), 600, random) - 4))
    found = learn_sizes(Evidence.of_counts(np.array([rows, events, rows * expit(-5)]), free=1), 1)
    assert max(found.step, found.shock) == pytest.approx(max(step, shock), rel=0.3)
    assert (found.step > found.shock) == (step > shock)


def test_the_variance_over_a_horizon_is_that_of_simulated_paths():
    random, sizes = np.random.default_rng(0), Sizes(3, 0.05, 0.1)
    level, total = random.normal(0, 0.2, 200_000), 0
    for _ in range(4):
        for _ in range(3):
            level = 0.99 * level + random.normal(0, 0.05, len(level))
        total += level + random.normal(0, 0.1, len(level))  # Student's t has thrice the variance
    assert Level(0, 0.04, 1, sizes).variance_over(4) == pytest.approx(np.var(total / 4), rel=0.02)


def test_a_burst_of_booked_defaults_is_forgotten_within_six_months():
    log_odds = np.where((np.arange(36) >= 13) & (np.arange(36) < 16), -3.7, -7.0)
    portfolio = read(book(log_odds, loans=10_000))
    windows = riskcore.backtest(portfolio, first_origin=10, refit_every=6).windows.set_index(
        "origin"
    )
    true = 1 - np.mean((1 - expit(-7 + np.linspace(-0.87, 0.87, 50))) ** 12)
    assert_allclose(windows.loc[22:, "predicted"], true, rtol=0.3)
    assert set(windows.loc[10:14, "light"]) == {"red"}
    shocks = Analysis(portfolio).common_factor().set_index("period")
    assert shocks.loc[14:16, "with_shock"].min() > 10
    assert shocks["level"].max() < 1.5


def test_a_lasting_rise_is_followed_and_then_fades():
    portfolio = read(book(np.repeat([-6.0, -5.0], [36, 18]), loans=6000))
    spec = Spec(covariates=("score",), baseline="none", recalibrate=True)
    result = Analysis(portfolio, Study(spec=spec)).projection()
    assert result.pd == pytest.approx(1 - (1 - expit(-5)) ** 12, rel=0.2)
    table = result.term_structure
    hazard = table["marginal_pd"] / (1 - table["cumulative_pd"].shift(fill_value=0))
    assert hazard[240] < 0.7 * hazard[0]


def test_a_few_quiet_months_do_not_bend_a_thin_books_age_curve():
    rows = book(np.append(np.full(25, -6.0), np.full(5, -30)), loans=250, seed=2)
    analysis, rate = Analysis(read(rows)), 12 * rows["default"].mean()
    assert 10 < rows["default"].sum() < 25
    assert rate / 2 < analysis.projection().pd < 1.5 * rate
    assert analysis.uncertainty().pd_high > rate


def test_the_factor_does_not_soften_a_stress(sample, sample_model):
    result = riskcore.project(sample_model, sample, riskcore.preset("Severe", sample), horizon=36)
    files = pd.read_parquet(SAMPLE / "loans.parquet"), pd.read_csv(SAMPLE / "macro.csv")
    assert result.pd == pytest.approx(true_default_rate(*files, result.macro, 36), rel=0.2)


def test_a_loan_that_leaves_with_no_exit_is_censored_on_both_sides():
    """From period 4, 2 of 40 loans default in period 5; 18 then leave, and 5 of 20 default in 7."""
    ends = [(5, "default")] * 2 + [(5, None)] * 18 + [(7, "default")] * 5 + [(12, None)] * 15
    loans = [loan(n, 1, *end) for n, end in enumerate([(3, "default"), *ends])]
    plan = riskcore.BacktestPlan(first_origin=4)
    study = Study(spec=Spec(covariates=(), baseline="none"), plan=plan)
    review = Analysis(read(*loans, frequency="quarter"), study).backtest()
    windows = review.windows.set_index("origin")
    assert windows.loc[4, "observed"] == pytest.approx(0.05 + 0.95 * 0.25)
    assert windows.loc[8, LAST_YEAR] == pytest.approx(0.05 + 0.95 * 0.25)
    hazard = 1 / (4 * 40 + 3)
    expected = 18 * hazard + 22 * (1 - (1 - hazard) ** 4)
    assert review.result.kept[4].expected.sum() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("file", "macro", "first"),
    [("cards", None, 25), ("apartments", "2026_Final_Historic_Domestic.csv", "2007Q1")],
)
def test_on_other_real_books_it_beats_last_years_rate(real_data, file, macro, first):
    loans = real_data / "other_books" / f"{file}.parquet"
    portfolio = riskcore.read(loans, macro and real_data / "macro" / macro)
    review = Analysis(portfolio, Study(plan=riskcore.BacktestPlan(first_origin=first))).backtest()
    errors = review.side_by_side.set_index("model")["error"]
    assert errors["Current model"] < errors[LAST_YEAR]
    assert review.result.mean_auc > 0.6
