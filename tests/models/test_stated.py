"""The lender's own PD, and a typed model."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.metrics import roc_auc_score

import riskcore
from riskcore import Analysis, BacktestPlan, RiskcoreError, Spec, Study
from tests.builders import estimates, loan, random_loans, says

OWN = "The file's own PD"


@pytest.fixture(scope="module")
def rows():
    loans = random_loans(count=1200, periods=40)
    return loans.assign(
        pd=expit(-1.5 - (loans["score"] - 700) / 70).round(4),
        region=np.array(["North", "South", "West"])[loans["id"] % 3],
    )


def read(rows):
    return riskcore.read(rows, frequency="month")


def last_rows(rows):
    active = rows.query("period == 40 and default == 0 and prepaid == 0")
    return active.set_axis(active["id"].astype(str))


@pytest.mark.parametrize("scale", [1, 100], ids=["fractions", "percent"])
def test_the_own_pd_is_the_projected_one(rows, scale):
    analysis = Analysis(read(rows.assign(pd=scale * rows["pd"])), Study(spec=Spec(family="own-pd")))
    result = analysis.projection()
    assert_allclose(result.by_loan["pd"], last_rows(rows)["pd"][result.by_loan["loan"]], rtol=1e-5)
    assert says(result, "no scenario moves it")
    reopened = Study.from_json(analysis.fitted_study().to_json())
    assert Analysis(analysis.portfolio, reopened).projection().pd == result.pd


def test_the_own_pd_is_a_rival_with_the_same_tests_and_no_input(rows):
    analysis = Analysis(read(rows), Study(plan=BacktestPlan(first_origin=16)))
    assert "pd" not in analysis.model().covariates
    assert OWN in list(analysis.comparison().table["model"])
    review = analysis.backtest()
    at_origin = rows.query("period == 16 and default == 0 and prepaid == 0")
    bad = at_origin["id"].isin(rows.query("default == 1 and period <= 28")["id"])
    window = review.others[OWN].windows.iloc[0]
    assert window["predicted"] == pytest.approx(at_origin["pd"].mean(), rel=1e-5)
    assert window["auc"] == pytest.approx(roc_auc_score(bad, at_origin["pd"]))
    theirs = review.tests_of(OWN)["Tests by window"]
    assert list(theirs) == list(review.tests["Tests by window"])
    assert theirs["auc"][0] == window["auc"]


def test_a_typed_model_gives_its_formula(rows, run, tmp_path):
    typed = {"Intercept": 9.0, "score": -0.015, "region: South": 0.4, "ln balance": -0.02}
    monthly = Spec(family="typed", coefficients=typed, coefficient_periods=1)
    result = Analysis(read(rows), Study(spec=monthly)).projection(horizon=1)
    loans = last_rows(rows).loc[result.by_loan["loan"]]
    log_odds = 9 - 0.015 * loans["score"] + 0.4 * (loans["region"] == "South")
    assert_allclose(result.by_loan["pd"], expit(log_odds - 0.02 * np.log(loans["balance"])), 1e-4)
    assert says(result, "typed model expects")

    del typed["ln balance"]
    rows.to_csv(tmp_path / "loans.csv", index=False)
    pd.DataFrame(typed.items(), columns=["term", "coefficient"]).to_csv(tmp_path / "ours.csv")
    printed = run(
        "forecast", tmp_path / "loans.csv", "--coefficients", tmp_path / "ours.csv", "--json"
    )
    assert printed["pd"] == pytest.approx(expit(log_odds).mean(), rel=1e-5)


def test_a_fitted_table_typed_back_is_the_same_model(rows):
    portfolio = riskcore.read(rows.groupby("id").last()[["score", "region", "default"]])
    named = Spec(family="logit", covariates=("score", "region"))
    typed = Spec(family="typed", coefficients=estimates(riskcore.fit(portfolio, named)).to_dict())
    analyses = (Analysis(portfolio, Study(spec=spec)) for spec in (named, typed))
    assert_allclose(*(each.watchlist()["pd"] for each in analyses))
    saved = Study.from_json(Study(spec=typed).with_fit(portfolio).to_json())
    assert estimates(saved.fitted.model).to_dict() == typed.coefficients


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ({"score": 1}, "Intercept"),
        ({"Intercept": 1, "scor": 1}, "Did you mean 'score'"),
        ({"Intercept": 1, "region": 1}, "region: LEVEL"),
        ({"Intercept": 1, "region: Nord": 1}, "Did you mean 'North'"),
    ],
)
def test_a_mistyped_model_is_explained(rows, typed, message):
    with pytest.raises(RiskcoreError, match=message):
        riskcore.fit(read(rows), family="typed", coefficients=typed)


def test_a_rise_in_the_own_pd_is_a_move_to_stage_2():
    def history(name, last_pd):
        return loan(name, 1, 8, pd=[0.01] * 7 + [last_pd], balance=1000.0, remaining_term=200)

    book = read(
        pd.concat([history("risen", 0.25), history("level", 0.01), loan("gone", 1, 3, "default")])
    )
    stages = Analysis(book, Study(spec=Spec(family="own-pd"))).provisions().by_loan
    assert stages.set_index("loan")["stage"].to_dict() == {"risen": 2, "level": 1}
