"""Each family's estimates and predicted curves against R. reference/make.R has the calls."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import riskcore
from riskcore import RiskcoreError, Spec, Term
from riskcore.models.families import FAMILIES
from riskcore.models.families.trees import Trees
from riskcore.validation.arrears import movers_and_stayers, roll_rates
from riskcore.validation.truth import against_truth
from tests.builders import all_rows, estimates, forecast_window, loan, random_loans, read, says
from tests.conftest import REFERENCE

TERMS = {"covariates": ["score", "ltv", "kind", Term("unemployment", lag=1)], "baseline": "none"}


def assert_matches(model, table, expected, tolerance=1e-6):
    assert_allclose(table["estimate"], expected["estimate"], rtol=tolerance)
    assert_allclose(table["std_error"], expected["std_error"], rtol=max(tolerance, 1e-5))
    assert model.log_likelihood == pytest.approx(expected["log_likelihood"], rel=1e-9)


def survival_of_one_borrower(model):
    rows = loan("a", 1, 24, score=650, ltv=90, kind="farm")
    macro = pd.DataFrame({"period": range(25), "unemployment": 7})
    chances = model.default.chance(all_rows(read(rows, macro=macro, frequency="quarter")))
    return np.cumprod(1 - chances)[[1, 7, 15, 23]]


def test_global_tests_ratios_and_marginal_effects(panel, from_r):
    model, expected = riskcore.fit(panel, **TERMS), from_r["tests"]
    for name in ("likelihood_ratio", "wald", "score", "concordant"):
        assert model.statistics[name] == pytest.approx(expected[name], rel=1e-5)
    assert_allclose(model.coefficients["marginal_effect"][1:], expected["marginal_effect"], 1e-6)
    assert_allclose(model.coefficients["ratio_low"], expected["ratio_low"], 1e-6)
    assert model.coefficients["expected_sign"].tolist() == [0, 0, 1, 0, 0, 1]


def test_standardised_binned_and_interacted_terms(panel, from_r):
    spec = Spec(
        covariates=("score", "ltv", "kind"),
        baseline="none",
        standardise=True,
        interactions=(("score", "kind"),),
    )
    model = riskcore.fit(panel, spec, shapes={"ltv": "bins"}, bins={"ltv": (70, 85)})
    assert_allclose(estimates(model), from_r["shaped"]["estimate"], rtol=1e-6)


@pytest.mark.parametrize(("family", "tolerance"), [("linear", 1e-6), ("multinomial", 2e-4)])
def test_linear_and_multinomial(panel, from_r, family, tolerance):
    """lm, and nnet::multinom, which stops a little short of the optimum."""
    model = riskcore.fit(panel, family=family, **TERMS)
    assert_matches(
        model, model.coefficients if family == "linear" else model.table, from_r[family], tolerance
    )
    assert_allclose(
        riskcore.hazard_curves(panel, model)["fitted_hazard"], from_r[family]["curve"], tolerance
    )


def test_cox(panel, from_r):
    """coxph(Surv(age - 1, age, default) ~ ...), cox.zph and survfit."""
    model, expected = riskcore.fit(panel, family="cox", **TERMS), from_r["cox"]
    assert_matches(model, model.coefficients, expected)
    assert model.statistics["score"] == pytest.approx(expected["score"])
    assert_allclose(model.tables["Proportional hazards"]["chi_square"], expected["zph"], 1e-5)
    assert_allclose(survival_of_one_borrower(model), expected["survival"], rtol=1e-6)


@pytest.mark.parametrize("family", ["loglogistic", "weibull"])
def test_lifetimes(panel, from_r, family):
    """survreg on the loans seen from origination; optim on the truncated likelihood for all."""
    rows, expected = pd.read_csv(REFERENCE / "panel.csv"), from_r[family]
    seen = (rows["quarter"] - rows["orig_quarter"]).groupby(rows["id"]).transform("min") == 1
    spec = Spec(family=family, covariates=("score", "ltv", "kind"))
    model = riskcore.fit(riskcore.read(rows[seen]), spec)
    assert_matches(model, model.coefficients, expected)
    assert_allclose(survival_of_one_borrower(model), expected["survival"], rtol=1e-6)
    late = riskcore.fit(panel, spec)
    assert_allclose([late.log_likelihood, estimates(late)["score"]], expected["late_entry"], 1e-5)


def test_fixed_horizon_logit(panel, from_r):
    model = riskcore.fit(panel, family="fixed-horizon", **TERMS)
    assert_allclose(estimates(model), from_r["fixed_horizon"]["estimate"], rtol=1e-6)
    window = forecast_window(model, panel, 36, 4, "forecast")
    assert_allclose(np.sort(window.predicted), from_r["fixed_horizon"]["pd"], rtol=1e-6)


def test_the_transition_model_recovers_the_simulators_parameters(tmp_path):
    portfolio = riskcore.read(riskcore.simulate(tmp_path, loans=20_000, seed=2), reentry=True)
    misses = against_truth(portfolio)["z"]
    assert len(misses) == 20
    assert np.abs(misses).max() < 3
    assert np.mean(np.square(misses)) < 2


def test_constant_transitions_chain_as_matrix_powers(sample):
    model = riskcore.fit(sample, family="transition", covariates=[], baseline="none")
    matrix = np.eye(5)
    matrix[:3] = roll_rates(sample).iloc[:, 2:]
    window = forecast_window(model, sample, sample.periods[100], 12, "forecast")
    assert set(window.months_late) == {0, 1, 2}
    assert_allclose(
        window.predicted, np.linalg.matrix_power(matrix, 12)[window.months_late, 3], 1e-5
    )


def test_transitions_are_the_automatic_choice_with_arrears(sample, sample_model, panel):
    assert (sample_model.family, riskcore.fit(panel).family) == ("transition", "logit")
    scores = movers_and_stayers(sample, ["credit_score"]).iloc[0]
    assert scores["movers"] < scores["stayers"] - 15
    with pytest.raises(RiskcoreError, match="role 'delinquency'"):
        riskcore.fit(panel, family="transition")


@pytest.mark.parametrize("only_public", [False, True])
def test_exported_trees_predict_as_scikit_learn_does(only_public):
    from sklearn.ensemble import HistGradientBoostingClassifier

    random = np.random.default_rng(0)
    x = random.normal(size=(2000, 3))
    y = random.logistic(size=2000) < x[:, 0] * x[:, 1] + x[:, 2]
    x[(random.random(2000) < 0.3) & y, 2] = np.nan
    forest = HistGradientBoostingClassifier(max_depth=3, max_iter=30).fit(x, y)
    public = SimpleNamespace(staged_decision_function=forest.staged_decision_function)
    trees = Trees.from_forest(public if only_public else forest, x, {})
    assert_allclose(trees.predict(x.T), forest.decision_function(x), atol=1e-5)
    assert (trees.start == 0) == only_public


def test_boosting_is_monotone_where_the_sign_is_known(panel):
    model = riskcore.fit(panel, family="boosted", **TERMS)
    assert model.tables["Importance"]["term"][0] == "score"
    dependence = model.tables["Partial dependence"].query("term == 'ltv'")["hazard"]
    assert dependence.is_monotonic_increasing
    assert dependence.iloc[-1] > dependence.iloc[0]


@pytest.mark.parametrize("selection", ["backward", "forward", "stepwise"])
def test_selection_keeps_the_signal_and_drops_the_noise(selection):
    rows = random_loans(1000).assign(noise=lambda d: d["id"] * 7 % 13)
    model = riskcore.fit(
        read(rows), covariates=["noise", "balance", "score"], selection=selection, baseline="none"
    )
    assert estimates(model).index.tolist() == ["Intercept", "score"]


def test_the_lag_with_the_lowest_aic_is_chosen(panel):
    model = riskcore.fit(panel, covariates=["score", "unemployment"], choose_lags=True)
    tried = model.tables["Lags by AIC"]
    assert tried["lag"].tolist() == [0, 1, 2, 3, 4]
    assert model.aic == pytest.approx(tried["aic"].min())


def test_period_effects_reproduce_each_periods_defaults():
    portfolio = read(random_loans(1500))
    model = riskcore.fit(portfolio, covariates=["score"], period_effects=True, vintage_effects=True)
    table = riskcore.hazard_curves(portfolio, model, axis="period")
    assert_allclose(table["fitted_hazard"], table["hazard"], rtol=1e-6)
    assert any(term.startswith("Vintage") for term in estimates(model).index)


@pytest.mark.parametrize("family", [family for family in FAMILIES if family != "transition"])
def test_every_family_copes_with_awkward_columns(family):
    rows = random_loans().assign(origination=2, term=360, again=lambda d: d["score"] * 2)
    rows["narrow"] = 200_000 + rows["id"] % 7
    rows["safe"] = ((rows["id"] < 30) & (rows.groupby("id")["default"].transform("max") == 0)) * 1
    portfolio = read(rows)
    model = riskcore.fit(
        portfolio, family=family, covariates=["score", "again", "term", "narrow", "safe"]
    )
    assert 0.05 < riskcore.project(model, portfolio).pd < 0.5
    if family != "boosted":
        assert says(model, "Dropped", "'again'", "'term'")
        assert says(model, "Separation", "'safe'") == (family != "linear")


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_forecasts_and_backtests_the_sample(sample, family):
    # Integrating income out is slow, and has tests of its own.
    spec = Spec(family=family, income=False)
    result = riskcore.backtest(sample, spec, first_origin="2023-09", refit_every=24)
    assert 0.7 < result.ratio < 1.3
    assert result.mean_auc > 0.62


@pytest.mark.parametrize("family", [family for family in FAMILIES if family != "transition"])
def test_every_family_runs_on_the_real_panel(real, family):
    assert 0.015 < riskcore.project(riskcore.fit(real, family=family), real).pd < 0.07
    assert (
        riskcore.backtest(real, Spec(family=family), first_origin=48, refit_every=20).mean_auc
        > 0.55
    )


def test_real_cox_and_multinomial(real):
    """coxph(Surv(age - 1, age, default_time) ~ FICO + LTV + investor), and nnet::multinom."""
    spec = Spec(
        covariates=("FICO_orig_time", "LTV_orig_time", "investor_orig_time"), baseline="none"
    )
    cox, multinomial = (riskcore.fit(real, spec, family=name) for name in ("cox", "multinomial"))
    assert_allclose(estimates(cox), [-0.00472932657, 0.0225675605, 0.255601413], rtol=1e-6)
    assert_allclose(
        estimates(multinomial), [-2.39522204, -0.00462877211, 0.0227316851, 0.217322160], 1e-6
    )
    assert_allclose(
        [cox.log_likelihood, multinomial.log_likelihood], [-5124.84515, -8844.62976], atol=1e-5
    )
