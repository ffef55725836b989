"""Every column of the screening's tables, from cross tables of the file's rows."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.stats import chi2_contingency

from riskcore import Analysis, Spec, Study
from tests.builders import random_loans, read
from tests.small_book import assert_columns

ROWS = random_loans(600, 17)
ROWS = ROWS.assign(score=ROWS["score"].mask(ROWS["id"] % 8 == 0))
MACRO = pd.DataFrame({"period": range(-4, 18), "unemployment": 6 + np.sin(np.arange(22))})


@pytest.fixture(scope="module")
def analysis():
    spec = Spec(bins={"score": (660, 720)})
    return Analysis(read(ROWS, macro=MACRO, frequency="quarter"), Study(spec=spec))


@pytest.fixture(scope="module")
def observed():
    """Each active loan once a year, with whether it defaulted in the next."""
    loans = ROWS[ROWS["period"].isin([1, 5, 9, 13]) & (ROWS["default"] + ROWS["prepaid"] == 0)]
    fell = loans["id"].map(ROWS[ROWS["default"] == 1].set_index("id")["period"])
    bins = pd.cut(loans["score"], [0, 660, 720, 999], labels=False).fillna(3)
    return loans.assign(bad=fell <= loans["period"] + 4, bin=bins)


def test_each_bin_has_its_counts_and_its_weight_of_evidence(analysis, observed):
    counts = pd.crosstab(observed["bin"], observed["bad"])
    good, bad = (counts[side] / counts[side].sum() for side in (False, True))
    expected = {
        "count": counts.sum(axis=1),
        "defaults": counts[True],
        "default_rate": counts[True] / counts.sum(axis=1),
        "woe": np.log(bad / good),
        "iv": (bad - good) * np.log(bad / good),
    }
    assert_columns(analysis.ranking().bins["score"], expected)


def test_a_covariate_has_its_share_of_blanks_its_stability_and_its_g_test(analysis, observed):
    halves = pd.crosstab(observed["bin"], observed["period"] > 7, normalize="columns")
    counts = pd.crosstab(observed["bin"], observed["bad"])
    expected = {
        "missing_share": observed["score"].isna().mean(),
        "psi": (halves[True] - halves[False]) @ np.log(halves[True] / halves[False]),
        "p_value": chi2_contingency(counts, lambda_="log-likelihood").pvalue,
    }
    ranking = analysis.ranking()
    assert_columns(ranking.table.set_index("name").loc["score"], expected, atol=0)
    filled = observed["score"].fillna(observed["score"].mean())
    assert ranking.correlation.loc["score", "balance"] == pytest.approx(
        filled.corr(observed["balance"])
    )


@pytest.mark.parametrize("lag", [0, 2])
def test_a_series_is_tested_against_the_default_rate_of_the_period_after_its_lag(analysis, lag):
    series = MACRO.set_index("period")["unemployment"].shift(1 + lag)
    rates = ROWS.groupby("period")[["default"]].mean().assign(series=series)
    fit = smf.ols("default ~ series", rates).fit(
        cov_type="HAC", cov_kwds={"maxlags": 4}, use_t=True
    )
    found = analysis.macro_tests().set_index(["name", "lag"]).loc["unemployment", lag]
    expected = {"slope": fit.params, "t": fit.tvalues, "p_value": fit.pvalues}
    assert_columns(found, pd.DataFrame(expected).loc["series"].to_dict() | {"periods": 17})
