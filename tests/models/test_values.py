"""Every column of a model's tables, against statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.stats import chi2
from statsmodels.genmod.families import Binomial

from riskcore import Analysis, Spec, Study
from riskcore.report import tables
from tests.builders import random_loans, read
from tests.small_book import assert_columns

ROWS = random_loans(40)


@pytest.fixture(scope="module")
def analysis():
    spec = Spec(family="logit", covariates=("score",), baseline="none")
    return Analysis(read(ROWS), Study(spec=spec))


@pytest.fixture(scope="module")
def fit():
    return smf.glm("default ~ score", ROWS, family=Binomial()).fit(tol=1e-12)


def test_each_equation_has_its_tests_and_its_odds_ratios(analysis, fit):
    prepayment = smf.logit("prepaid ~ score", ROWS[ROWS["default"] == 0]).fit(disp=0)
    found = tables.equations(analysis.model())
    for name, rival in {"default": fit, "prepayment": prepayment}.items():
        low, high = np.exp(rival.conf_int()).to_numpy().T
        expected = {
            "estimate": rival.params,
            "std_error": rival.bse,
            "wald": rival.tvalues**2,
            "p_value": rival.pvalues,
            "odds_ratio": np.exp(rival.params),
            "odds_ratio_low": low,
            "odds_ratio_high": high,
        }
        assert_columns(tables.readable_estimates(analysis.model(), found[name]), expected, 1e-5, 0)


def test_an_effect_is_that_of_a_step_of_its_term(analysis, fit):
    model = analysis.model()
    row = tables.effects(model, tables.equations(model)["default"], {"score": 50}).iloc[1]
    low, high = np.exp(50 * fit.conf_int().loc["score"])
    expected = {
        "per": 50,
        "effect": 50 * fit.params["score"],
        "effect_std_error": 50 * fit.bse["score"],
        "effect_ratio": np.exp(50 * fit.params["score"]),
        "effect_ratio_low": low,
        "effect_ratio_high": high,
        "p_value": fit.pvalues["score"],
    }
    assert_columns(row, expected, 1e-5)


def test_the_table_of_fit_has_the_likelihood_the_global_tests_and_the_pairs(analysis, fit):
    bad = ROWS["default"] == 1
    gaps = ROWS["score"][bad].to_numpy()[:, None] - ROWS["score"][~bad].to_numpy()
    tests = {
        "Likelihood-ratio": 2 * (fit.llf - fit.llnull),
        "Wald": fit.tvalues["score"] ** 2,
        "Score": len(ROWS) * ROWS["score"].corr(ROWS["default"]) ** 2,
    }
    expected = {
        "Rows used": f"{len(ROWS)}",
        "Defaults": f"{bad.sum()}",
        "-2 log L": f"{-2 * fit.llf:.1f}",
        "AIC": f"{fit.aic:.1f}",
        "BIC": f"{fit.bic_llf:.1f}",
        **{
            f"{name} test": f"{x:.1f} on 1 df, p = {chi2.sf(x, 1):.2g}" for name, x in tests.items()
        },
        "Concordant pairs": f"{(gaps < 0).mean():.1%}",
        "Tied pairs": f"{(gaps == 0).mean():.1%}",
    }
    assert dict(tables.fit_statistics(analysis.model()).to_numpy()) == expected


def test_the_downturn_seen_is_the_worst_rise_in_unemployment_over_two_points():
    jobless = np.interp(range(25), [0, 6, 18, 24], [6, 5, 6.5, 6])
    portfolio = read(ROWS, macro=pd.DataFrame({"period": range(25), "unemployment": jobless}))
    spec = Spec(family="logit", covariates=("unemployment",), baseline="none")
    model = Analysis(portfolio, Study(spec=spec)).model()
    assert model.statistics["downturn_seen"] == pytest.approx(1.5 / 2)
