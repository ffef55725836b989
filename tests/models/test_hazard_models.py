"""Hazard models against R, and on awkward data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import riskcore
from riskcore import RiskcoreError, Term
from riskcore.data.rows import Rows
from riskcore.models.estimation.solver import Chunk, solve
from riskcore.validation.metrics import auc
from tests.builders import (
    all_rows,
    estimates,
    forecast_window,
    loan,
    random_loans,
    read,
    says,
    until_exit,
)

COVARIATES = ["score", "ltv", "kind", Term("unemployment", lag=1)]


@pytest.mark.parametrize("link", ["logit", "cloglog"])
def test_estimates_errors_and_forecasts_equal_r(panel, from_r, link):
    """glm(default ~ score + ltv + kind + lagged + the four age terms, binomial(link)), vcovCL."""
    expected = from_r[link]
    model = riskcore.fit(panel, family=link, covariates=COVARIATES, baseline="polynomial")
    table = model.coefficients
    assert_allclose(table["estimate"], expected["estimate"], rtol=1e-6)
    assert_allclose(table["std_error"], expected["std_error"], rtol=1e-6)
    assert_allclose(table["clustered_std_error"], expected["clustered"], rtol=1e-6)
    for name in ("log_likelihood", "aic", "bic"):
        assert getattr(model, name) == pytest.approx(expected[name], rel=1e-9)
    prepayment = model.table.query("equation == 'prepayment'")["estimate"]
    assert_allclose(prepayment, expected["prepayment"], rtol=1e-6)
    window = forecast_window(model, panel, 36, 4, "actual")
    assert_allclose(np.sort(window.predicted), expected["pd"], rtol=1e-6)
    assert auc(window.defaulted, window.predicted) == pytest.approx(expected["auc"])


def test_spline_baseline_equals_r(panel, from_r):
    """glm(default ~ score + ns(age, knots), binomial)."""
    model = riskcore.fit(panel, covariates=["score"], baseline="spline")
    assert model.log_likelihood == pytest.approx(from_r["spline"]["log_likelihood"], rel=1e-9)
    assert estimates(model)["score"] == pytest.approx(from_r["spline"]["score"], rel=1e-6)
    fitted = riskcore.hazard_curves(panel, model)["fitted_hazard"]
    assert_allclose(fitted, from_r["spline"]["hazard"], rtol=1e-6)


def test_four_term_baseline_has_the_published_turning_points(sample):
    """The Greek mortgage study's baseline peaks at 16 and 55 months, with a trough at 34."""
    (age,) = riskcore.fit(sample, covariates=[], baseline="polynomial").default.equation.encodings
    rows = Rows.history(sample, sample.partitions[0])
    effect = age.effect(rows, np.array([1.98, -0.0073, 54.58, -14.89]))
    curve = np.array([effect[rows.values("Loan age") == t][0] for t in range(10, 66)])
    assert (np.flatnonzero(np.diff(np.sign(np.diff(curve)))) + 11).tolist() == [16, 34, 55]


@pytest.mark.parametrize("link", ["logit", "cloglog"])
def test_weights_equal_repeated_rows(link):
    random = np.random.default_rng(1)
    x = np.vstack([np.ones(500), random.normal(size=(2, 500))])
    y, weight = random.logistic(size=500) < x[1] - 1, random.integers(1, 4, 500)
    weighted = solve([Chunk(x, y, weight.astype(float))], link)
    repeated = solve([Chunk(x.repeat(weight, axis=1), y.repeat(weight))], link)
    assert_allclose(weighted.estimates, repeated.estimates, rtol=1e-6)
    assert_allclose(weighted.covariance, repeated.covariance, rtol=1e-5)


@pytest.mark.parametrize("link", ["logit", "cloglog"])
def test_separation_is_named_and_finite(link):
    loans = [loan(n, 1, 3, "default" if n > 7 else None, dummy=int(n < 3)) for n in range(12)]
    model = riskcore.fit(read(*loans), family=link, covariates=["dummy"], baseline="none")
    row = model.coefficients.set_index("term").loc["dummy"]
    assert says(model, "Separation", "'dummy'")
    assert row["separated"]
    assert -5 < row["estimate"] < 0
    assert np.isnan(row["p_value"])


def test_a_perfect_predictor_is_named():
    rows = random_loans().assign(tell=lambda d: d["default"] * 3 + d["score"] / 1000)
    model = riskcore.fit(read(rows), covariates=["tell"], baseline="none")
    assert says(model, "Separation", "'tell'")
    assert says(model, "'tell' looks unfit")


def test_copies_and_constants_are_dropped_by_name():
    portfolio = read(random_loans().assign(again=lambda d: d["score"] / 7, term=360))
    model = riskcore.fit(portfolio, covariates=["score", "again", "term"])
    assert says(model, "Dropped", "'again'", "'term'")
    assert_allclose(
        estimates(model), estimates(riskcore.fit(portfolio, covariates=["score"])), 1e-6
    )


def test_missing_values_keep_their_rows_and_get_a_term():
    rows = random_loans()
    rows["dti"] = (30 + rows["id"] % 9).where(rows["score"] > 640)
    portfolio = read(rows)
    model = riskcore.fit(portfolio, covariates=["dti"], baseline="none")
    assert model.rows == len(rows)
    default, _ = model.hazards(all_rows(portfolio))
    blank = np.isnan(all_rows(portfolio).values("dti"))
    assert_allclose(default[blank], rows.loc[rows["dti"].isna(), "default"].mean())


def test_negative_ages_and_large_narrow_columns_fit():
    rows = random_loans().assign(origination=2, big=lambda d: 200_000 + d["score"] / 1000)
    one, other = (
        riskcore.fit(read(rows), covariates=[name], baseline="polynomial")
        for name in ("big", "score")
    )
    assert estimates(one)["big"] == pytest.approx(estimates(other)["score"] * 1000, rel=1e-5)


def test_an_unseen_level_gets_the_average_effect_and_a_note():
    rows = random_loans().assign(state=lambda d: np.where(d["score"] > 700, "CA", "TX"))
    model = riskcore.fit(read(rows), covariates=["state"], baseline="none")
    pd = {
        state: riskcore.project(model, read(rows.assign(state=state)))
        for state in ("CA", "PR", "TX")
    }
    assert pd["CA"].pd < pd["PR"].pd < pd["TX"].pd
    assert says(pd["PR"], "'state' unseen in training")


def test_the_baseline_is_held_level_past_the_oldest_age():
    portfolio = read(random_loans())
    model = riskcore.fit(portfolio, covariates=[], baseline="polynomial")
    result = riskcore.project(model, portfolio)
    marginal = result.term_structure["marginal_pd"].to_numpy()
    assert says(result, "held level")
    assert_allclose(marginal[21:200] / marginal[20:199], marginal[21] / marginal[20])


def test_the_automatic_model_finds_the_simulated_drivers(sample):
    model = riskcore.fit(sample, family="logit")
    assert {"credit_score", "current_ltv", "unemployment_rate", "Rate incentive"} <= {
        *model.covariates
    }
    assert not {"channel", "property_age", "inflation"} & {*model.covariates}


def test_a_macro_sign_that_flatters_a_recession_is_a_warning():
    rows = random_loans(1500).assign(unemployment=lambda d: 5 + d["period"] % 2)
    rows.loc[(rows["unemployment"] == 6) & (rows["id"] % 2 == 0), "default"] = 0
    assert says(riskcore.fit(read(rows), covariates=["unemployment"]), "opposite sign")
    assert "unemployment" not in riskcore.fit(read(rows), macro_lag=0, priors=False).covariates
    # The data overrules the prior, and the term goes unless it was asked for.
    assert "unemployment" not in riskcore.fit(read(rows), macro_lag=0).covariates
    assert says(riskcore.fit(read(rows), macro_lag=0, added="unemployment"), "opposite sign")


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"covariates": ["scroe"]}, "Did you mean 'score'"),
        ({"covariates": ["default"]}, "has the role 'default'"),
        ({"covariates": ["recovery"]}, "known only after the outcome"),
        ({"family": "probit"}, "Choose from: .*logit"),
        ({"macro_lag": -1}, "lag of -1"),
        ({"train_until": -5}, "before the first loan"),
    ],
)
def test_mistakes_get_a_message(choices, message):
    with pytest.raises(RiskcoreError, match=message):
        riskcore.fit(read(random_loans().assign(recovery=0)), **choices)


def test_no_defaults_is_a_message():
    with pytest.raises(RiskcoreError, match="0 of 3 rows"):
        riskcore.fit(read(loan("a", 1, 3)))


def test_the_automatic_model_never_lowers_risk_as_ltv_rises():
    random, loans, periods = np.random.default_rng(2), 6000, 12
    rows = pd.DataFrame({"id": np.arange(loans).repeat(periods), "origination": 0, "prepaid": 0})
    rows["period"] = np.tile(np.arange(1, periods + 1), loans)
    rows["current_ltv"] = random.uniform(40, 160, loans)[rows["id"]] + rows["period"] / 100
    peaked = -2.5 - 0.04 * np.maximum(140 - rows["current_ltv"], 0)
    peaked -= 0.15 * np.maximum(rows["current_ltv"] - 140, 0)
    portfolio = read(
        until_exit(rows.assign(default=1 * (random.logistic(size=len(rows)) < peaked)))
    )
    model, history = riskcore.fit(portfolio, baseline="none"), all_rows(portfolio)
    hazard = model.hazards(history)[0][np.argsort(history.values("current_ltv"))]
    assert np.diff(hazard).min() > -1e-12
    assert hazard[-1] > 10 * hazard[0]


def test_period_effects_leave_no_national_series_to_extrapolate(sample):
    terms = ["credit_score", "unemployment_rate"]
    model = riskcore.fit(sample, covariates=terms, period_effects=True, prepayment=False)
    assert "unemployment_rate" not in model.covariates
    assert says(model, "Period effects", "unemployment_rate")


def test_selection_keeps_the_main_effects_of_an_interaction(panel):
    model = riskcore.fit(panel, interactions=(("score", "ltv"),))
    assert {"score", "ltv", "score \u00d7 ltv"} <= set(estimates(model).index)


def test_separation_by_a_sparse_number_is_named():
    rows = random_loans(2000)
    safe = rows.index[rows["default"] == 0][::4000]
    rows["rare"] = np.where(rows.index.isin(safe), rows["score"], 0)
    model = riskcore.fit(read(rows), covariates=["score", "rare"], baseline="none")
    assert says(model, "Separation", "'rare'")
    assert abs(estimates(model)["rare"] * 700) < 5


def test_an_intervention_still_to_come_and_idle_settings_are_named():
    portfolio = read(random_loans(), interventions=(riskcore.Intervention.parse("Ban=30..32"),))
    model = riskcore.fit(portfolio, covariates=["score", "Ban"], classes=3)
    assert says(model, "'Ban' does not vary")
    assert says(model, "no effect here: classes")


def test_the_balance_does_not_give_a_later_default_threshold_away():
    late = riskcore.read(default_after=180)
    rows = Rows.history(late, late.partitions[0])
    assert np.nanmax(rows.values("Balance over schedule")[rows.partition.default]) == 0


@pytest.mark.parametrize(("column", "severity"), [("dti", "note"), ("flag (missing)", "warning")])
def test_separation_by_a_few_blanks_is_no_warning_but_a_name_does_not_excuse_it(column, severity):
    rows = random_loans()
    rare = rows.index == rows.index[rows["default"] == 0][0]
    rows[column] = (30 + rows["id"] % 9).mask(rare) if column == "dti" else rare.astype(int)
    model = riskcore.fit(read(rows), covariates=[column], baseline="none", prepayment=False)
    (note,) = (note for note in model.notes if "Separation" in note)
    assert (note.severity, note.kind) == (severity, "weak estimate")
