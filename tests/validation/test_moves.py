"""The next move from each state of arrears."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from sklearn.metrics import brier_score_loss, confusion_matrix, roc_auc_score

import riskcore
from riskcore import Analysis, Spec, Study
from riskcore.data import columns as c
from tests.conftest import SIMULATED

SPEC = Spec(covariates=("credit_score", "current_ltv"))


@pytest.fixture(scope="module")
def book():
    return riskcore.read(SIMULATED)


@pytest.fixture(scope="module")
def from_one_month_late():
    """Straight from the file: each month that follows one that was 30 days late."""
    rows = pd.read_parquet(SIMULATED / "loans.parquet").sort_values(["loan_id", "month"])
    before = rows.groupby("loan_id")["days_past_due"].shift()
    return rows[before == 30].assign(rolled=lambda t: (t["days_past_due"] > 30) * 1)


def at_risk(book, rows):
    """Those of the rows that are not in a default's workout."""
    table = book.partitions[0].table([c.LOAN, c.PERIOD]).to_pandas()
    months = pd.to_datetime(rows["month"])
    keys = zip(rows["loan_id"].astype(str), months.dt.year * 12 + months.dt.month - 1, strict=True)
    known = set(zip(table[c.LOAN].astype(str), table[c.PERIOD], strict=True))
    return rows[[key in known for key in keys]]


def test_screening_one_period_from_a_state_counts_the_rolls(book, from_one_month_late):
    rows = at_risk(book, from_one_month_late)
    ranking = riskcore.screen(book, state=1, horizon=1, bins={"credit_score": [700]})
    shares = pd.crosstab(rows["credit_score"] > 700, rows["rolled"], normalize="columns")
    expected = ((shares[1] - shares[0]) * np.log(shares[1] / shares[0])).sum()
    assert ranking.bins["credit_score"]["defaults"].sum() == rows["rolled"].sum()
    assert ranking.table.set_index("name")["iv"]["credit_score"] == pytest.approx(expected)


def test_the_scores_are_those_of_statsmodels_and_scikit_learn(book, from_one_month_late):
    result = Analysis(book, Study(spec=SPEC)).next_moves(repeats=2)
    training, held_out = (at_risk(each, from_one_month_late) for each in book.split_loans(0.7))
    rival = smf.logit("rolled ~ credit_score + current_ltv", training).fit(disp=0)
    keys = ["state", "model", "sample"]
    scores = result.by_split.set_index([*keys, "split"])
    confusion = result.confusion(0.3).set_index(keys)
    for sample, rows in {"training": training, "held out": held_out}.items():
        chance = rival.predict(rows)
        ours = scores.loc["1 month late", "Logit", sample, 1]
        assert ours["auc"] == pytest.approx(roc_auc_score(rows["rolled"], chance), abs=1e-4)
        assert ours["brier"] == pytest.approx(brier_score_loss(rows["rolled"], chance), 1e-5)
        cleared, false, missed, hit = confusion_matrix(rows["rolled"], chance >= 0.3).ravel()
        cells = confusion.loc["1 month late", "Logit", sample].tolist()
        assert cells == [0.3, hit, false, missed, cleared]
    assert len(result.by_split) == 3 * 4 * 2 * 2
    assert result.by_split["auc"].notna().all()


def test_a_split_by_date_scores_each_move_once(book, run):
    printed = run("compare", SIMULATED, "--next-move", "--split=date", "--covariates=dti", "--json")
    rows = pd.DataFrame(printed["models"]).query("model == 'Logit'").groupby("state")["rows"].sum()
    everything = Analysis(book).roll_rates().set_index("from")["rows"]
    assert rows.to_dict() == everything.to_dict()


def test_a_state_beyond_default_is_refused(book):
    with pytest.raises(riskcore.RiskcoreError, match="state from 0 to 2"):
        riskcore.screen(book, state=3, horizon=1)
