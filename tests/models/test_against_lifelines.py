"""Cox and the lifetime models against lifelines, on loans of which many enter late.

`CoxPHFitter` ignores late entry in its baseline, so Cox is held to `CoxTimeVaryingFitter`.
"""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import riskcore
from riskcore import Spec
from tests.builders import all_rows, estimates, loan, read
from tests.conftest import REFERENCE

pytestmark = pytest.mark.filterwarnings("ignore:Starting with pandas version 4")  # from lifelines

TERMS = ["score", "ltv"]
BORROWER = {"score": 650, "ltv": 90}
AGES = np.arange(1, 25)
EXITS = [("default", "default"), ("prepayment", "prepaid")]


@pytest.fixture(scope="module")
def rows():
    rows = pd.read_csv(REFERENCE / "panel.csv")
    rows["age"] = rows["quarter"] - rows["orig_quarter"]
    rows["entry"] = rows["age"] - 1
    assert (rows.groupby("id")["entry"].min() > 0).mean() > 0.3
    return rows


def survival(hazard):
    """Of the borrower, from one exit alone, to each of the ages."""
    borrower = read(loan("a", 1, AGES[-1], **BORROWER), frequency="quarter")
    return np.cumprod(1 - hazard.chance(all_rows(borrower)))


def fit_cox(rows, event, terms):
    from lifelines import CoxTimeVaryingFitter

    return CoxTimeVaryingFitter().fit(
        rows[["id", "entry", "age", event, *terms]],
        id_col="id",
        event_col=event,
        start_col="entry",
        stop_col="age",
        fit_options={"precision": 1e-12, "r_precision": 1e-14},
    )


@pytest.mark.parametrize(("equation", "event"), EXITS)
def test_cox_estimates_with_a_changing_covariate(panel, rows, equation, event):
    macro = pd.read_csv(REFERENCE / "macro.csv")
    terms = [*TERMS, "unemployment"]
    expected = fit_cox(rows.merge(macro, on="quarter"), event, terms)
    model = riskcore.fit(panel, family="cox", covariates=terms)
    table = model.table[model.table["equation"] == equation]
    assert_allclose(table["estimate"], expected.params_, rtol=1e-5)
    assert_allclose(table["std_error"], expected.standard_errors_, rtol=1e-5)
    if event == "default":
        assert model.log_likelihood == pytest.approx(expected.log_likelihood_, rel=1e-9)


def test_the_cox_curve_without_ties(rows):
    """lifelines' baseline is Breslow's, which is Efron's when no two defaults share an age."""
    defaults = rows[rows["default"] == 1]
    untied = rows[~rows["id"].isin(defaults["id"][defaults["age"].duplicated()])]
    fitter = fit_cox(untied, "default", TERMS)
    model = riskcore.fit(
        riskcore.read(untied.drop(columns=["age", "entry"]), frequency="quarter"),
        family="cox",
        covariates=TERMS,
    )
    assert_allclose(estimates(model), fitter.params_, rtol=1e-5)

    baseline = fitter.baseline_cumulative_hazard_["baseline hazard"]
    baseline = baseline.reindex(AGES, method="ffill").fillna(0)
    own_risk = fitter.predict_partial_hazard(pd.DataFrame([BORROWER])).item()
    assert_allclose(survival(model.default), np.exp(-baseline * own_risk), rtol=1e-5)


@pytest.mark.parametrize(("equation", "event"), EXITS)
@pytest.mark.parametrize("family", ["weibull", "loglogistic"])
def test_lifetime_estimates_and_curves(panel, rows, family, equation, event):
    """lifelines has ln shape where we have ln scale, which is its negative."""
    from lifelines import LogLogisticAFTFitter, WeibullAFTFitter

    loans = rows.groupby("id").agg(
        {"entry": "min", "age": "max", event: "max", "score": "first", "ltv": "first"}
    )
    fitter = WeibullAFTFitter() if family == "weibull" else LogLogisticAFTFitter()
    # An exit is known only to its period. lifelines takes no bound of 0.
    age, exited = loans.pop("age"), loans.pop(event) == 1
    loans["after"] = np.maximum(age - exited, 1e-12)
    loans["by"] = np.where(exited, age, np.inf)
    fitter.fit_interval_censoring(
        loans, "after", "by", entry_col="entry", fit_options={"ftol": 1e-15}
    )
    location, shape = ("lambda_", "rho_") if family == "weibull" else ("alpha_", "beta_")
    order = [*((location, term) for term in ("Intercept", *TERMS)), (shape, "Intercept")]

    model = riskcore.fit(panel, Spec(family=family, covariates=tuple(TERMS)))
    table = model.table[model.table["equation"] == equation]
    assert_allclose(table["estimate"], fitter.params_[order] * [1, 1, 1, -1], rtol=1e-4)
    assert_allclose(table["std_error"], fitter.standard_errors_[order], rtol=1e-4)
    curve = fitter.predict_survival_function(pd.DataFrame([BORROWER]), times=AGES)
    assert_allclose(survival(getattr(model, equation)), curve[0], rtol=1e-5)
    if event == "default":
        assert model.log_likelihood == pytest.approx(fitter.log_likelihood_, rel=1e-9)
