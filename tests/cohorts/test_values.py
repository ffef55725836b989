"""Every column of a cohort regression's tables, from a group-by of the loans and least squares."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from riskcore import Analysis, CohortSpec, Scenario, Study
from tests.builders import random_loans, read
from tests.small_book import assert_columns

ROWS = random_loans(400, 16)
MACRO = pd.DataFrame({"period": range(17), "unemployment": 6 + np.sin(np.arange(17)) / 2})
RATES = ROWS.groupby("period")[["default"]].mean().assign(before=MACRO["unemployment"].shift())


def outlook(scenario=None, **choices):
    study = Study(cohorts=CohortSpec(method="linear", **choices))
    return Analysis(read(ROWS, macro=MACRO, frequency="quarter"), study).cohorts(scenario)


def test_the_estimates_are_tested_by_robust_errors_and_give_the_rates_along_a_path():
    path = np.linspace(6, 8, 20)
    result = outlook(Scenario(paths={"unemployment": tuple(path)}), macro=("unemployment",))
    fit = smf.ols("default ~ before", RATES).fit(cov_type="HAC", cov_kwds={"maxlags": 4})
    expected = {"estimate": fit.params, "robust_std_error": fit.bse, "p_value": fit.pvalues}
    assert_columns(result.model.table, expected)
    assert [result.model.rows, result.model.log_likelihood] == pytest.approx([16, fit.llf])
    rates = fit.predict(pd.DataFrame({"before": [MACRO["unemployment"][16], *path[:-1]]}))
    expected = {"step": range(1, 21), "period": range(17, 37), "default_rate": rates}
    assert_columns(result.forecast, expected)


def test_each_window_sets_the_next_years_mean_rate_beside_that_of_the_last_refit():
    rates = RATES["default"]
    expected = {
        "origin": range(9, 13),
        "observed": [rates.loc[origin + 1 : origin + 4].mean() for origin in range(9, 13)],
        "predicted": rates.loc[:9].mean(),
    }
    assert_columns(outlook(macro=()).windows, expected)
