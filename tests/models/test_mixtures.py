"""The simulated-likelihood hazard and latent classes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.special import expit
from scipy.stats import norm

import riskcore
from riskcore import Spec
from riskcore.models.families.heterogeneity import INCOME, SPREAD
from riskcore.models.families.mixture import initial_ltv
from riskcore.validation.mixtures import class_curves, four_variants
from tests.builders import all_rows, estimates, loan, random_loans, read, until_exit
from tests.conftest import REFERENCE
from tests.households import households

PLAIN = Spec(family="heterogeneity", baseline="none")


def misses(model, truth, equation="default"):
    table = model.table[model.table["equation"] == equation].set_index("term").loc[list(truth)]
    return ((table["estimate"] - pd.Series(truth)) / table["std_error"]).abs()


def test_the_borrower_effect_equals_glmer(from_r):
    """glmer(default ~ x + (1 | id), binomial, nAGQ = 25)."""
    model, expected = (
        riskcore.fit(riskcore.read(REFERENCE / "frail.csv"), PLAIN, covariates=["x"]),
        from_r["glmer"],
    )
    assert_allclose(estimates(model), expected["estimate"], rtol=2e-3)
    assert_allclose(model.coefficients["std_error"][:2], expected["std_error"], rtol=1e-2)
    assert model.log_likelihood == pytest.approx(expected["log_likelihood"], abs=0.01)


def test_a_forecast_conditions_on_having_lasted():
    rows = pd.read_csv(REFERENCE / "frail.csv")
    portfolio = riskcore.read(rows)
    model = riskcore.fit(portfolio, PLAIN, covariates=["x"])
    (a, b, spread), first = (
        estimates(model),
        riskcore.project(model, portfolio, horizon=4).by_loan.iloc[0],
    )
    past = rows.loc[rows["id"] == int(first["loan"]), "x"].to_numpy()

    def lasts(x):
        return quad(lambda z: norm.pdf(z) * np.prod(1 - expit(a + b * x + spread * z)), -9, 9)[0]

    assert first["pd"] == pytest.approx(
        1 - lasts(np.append(past, [past[-1]] * 4)) / lasts(past), rel=1e-3
    )


def test_leaving_income_out_biases_the_house_price_effect_and_the_survey_repairs_it():
    loans, survey, truth = households(6000, 16)
    portfolio = riskcore.read(loans, survey=survey)
    without, repaired = (
        riskcore.fit(
            portfolio, PLAIN, covariates=["house_price", "x"], borrower_effect="ltv", income=each
        )
        for each in (False, True)
    )
    assert truth["house_price"] > 0 > estimates(without)["house_price"]
    assert misses(repaired, truth).max() < 2.5
    assert {INCOME, SPREAD} < truth.keys()
    assert repaired.tables["Default by income group"]["hazard"].is_monotonic_decreasing
    assert (repaired.tables["Income gap by year"]["hazard_gap"] > 0).all()


@pytest.mark.parametrize(
    "choices", [{"family": "heterogeneity", "borrower_effect": "none"}, {"family": "latent-class"}]
)
def test_with_no_heterogeneity_both_are_the_plain_hazard(choices):
    portfolio = read(random_loans(1000))
    plain, mixed = (riskcore.fit(portfolio, covariates=["score"], **each) for each in ({}, choices))
    assert_allclose(
        mixed.table[["estimate", "std_error"]], plain.table[["estimate", "std_error"]], rtol=1e-5
    )
    assert riskcore.project(mixed, portfolio).lifetime_pd == pytest.approx(
        riskcore.project(plain, portfolio).lifetime_pd
    )


def test_two_classes_are_found_and_recovered():
    random, count, periods = np.random.default_rng(0), 8000, 20
    risky = (random.random(count) < 0.3).repeat(periods)
    rows = pd.DataFrame(
        {"id": np.arange(count).repeat(periods), "period": np.tile(np.arange(periods), count)}
    )
    rows["x"], rows["w"] = random.normal(size=(2, len(rows)))
    rows["default"] = (random.logistic(size=len(rows)) < -4.5 + rows["x"] + 3 * risky) * 1
    rows["prepaid"] = (random.logistic(size=len(rows)) < -2.5 + rows["w"] - risky) * (
        1 - rows["default"]
    )
    portfolio = read(until_exit(rows))
    model = riskcore.fit(portfolio, family="latent-class", covariates=["x", "w"], baseline="none")
    assert_allclose(model.tables["Classes"]["share"], [0.7, 0.3], atol=0.05)
    assert (
        misses(model, {"Intercept": -4.5, "x": 1, "w": 0, "Class 2 against class 1": 3}).max() < 2.5
    )
    assert (
        misses(
            model, {"Intercept": -2.5, "w": 1, "Class 2 against class 1": -1}, "prepayment"
        ).max()
        < 2.5
    )
    safe, unsafe = class_curves(model, portfolio).query("step == 12")["cumulative_pd"]
    assert unsafe > 5 * safe


def test_the_four_variants_are_nested(panel):
    table = four_variants(panel, Spec(covariates=("score", "ltv"), baseline="log"))
    assert table["variant"].unique().tolist() == [
        "Neither",
        "Period effects",
        "Borrower effect",
        "Both",
    ]
    assert table.loc[table["term"] == SPREAD, "variant"].tolist() == ["Borrower effect", "Both"]


@pytest.mark.parametrize("current_unit", [None, 1, 100])
@pytest.mark.parametrize("original_unit", [1, 100, 10_000])
def test_the_initial_ltv_has_one_unit_for_its_column(original_unit, current_unit):
    """An LTV of 2.5% among percentages is not 250%, whatever the unit of the current LTV."""
    ltvs = [0.025, 0.6, 0.9, 1.1, np.nan]
    rows = pd.concat(loan(n, 1, 2, original_ltv=ltv * original_unit) for n, ltv in enumerate(ltvs))
    if current_unit:
        rows["current_ltv"] = (0.7 - rows["period"] / 100) * current_unit
    found = initial_ltv(all_rows(read(rows)))
    assert_allclose(np.unique(found), [0.025, 0.6, 0.8, 0.9, 1.1], rtol=1e-6)


def test_without_an_original_ltv_the_first_current_one_serves():
    portfolio = read(loan("a", 1, 3, current_ltv=[90, 80, 70]))
    assert_allclose(initial_ltv(all_rows(portfolio)), 0.9)


def test_income_without_a_survey_asks_for_one(panel):
    with pytest.raises(riskcore.RiskcoreError, match="needs a survey") as refusal:
        riskcore.fit(panel, PLAIN, covariates=["score"], income=True)
    assert refusal.value.remedy.setting == "survey"
