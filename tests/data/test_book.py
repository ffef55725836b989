"""Every loan with a balance is in one state and one stage, and they add up to the file."""

import numpy as np
import pandas as pd
import pytest

import riskcore
from riskcore import Analysis, LossAssumptions, Spec, Study
from riskcore.resources import SAMPLE
from tests.builders import loan, read, says

QUICK = Study(spec=Spec(family="logit", covariates=("credit_score", "current_ltv"), baseline="log"))
PLAIN = Study(
    spec=Spec(family="logit", covariates=(), baseline="none"), loss=LossAssumptions(lgd=0.4)
)
MACRO = SAMPLE / "macro.csv"


@pytest.fixture(scope="module")
def rows():
    return pd.read_parquet(SAMPLE / "loans.parquet")


def open_loans(rows):
    return rows[(rows["month"] == rows["month"].max()) & rows["exit"].isna()].set_index("loan_id")


@pytest.mark.parametrize(
    "choices",
    [
        {},
        {"reentry": True},
        {"default_after": 180},
        {"default_after": 60},
        {"frequency": "quarter"},
    ],
    ids=str,
)
def test_the_stages_equal_the_files_balance(rows, choices):
    held = Analysis(riskcore.read(SAMPLE, **choices), QUICK).provisions()
    owed = open_loans(rows)["balance"]
    assert (len(owed), round(owed.sum(), -4)) == (3160, 663_750_000)
    assert held.by_loan.set_index("loan")["exposure"].to_dict() == pytest.approx(owed.to_dict())
    assert held.stages["loans"].sum() == len(owed)
    assert (held.by_loan["allowance"] >= 0).all()


def test_the_reconciliation_runs_from_the_file_to_each_figure(rows):
    portfolio = riskcore.read(rows, MACRO, filters=(riskcore.Filter("credit_score", low=680.0),))
    analysis = Analysis(portfolio, QUICK)
    lines = analysis.provisions().reconciliation.set_index("line")
    today = rows[rows["month"] == rows["month"].max()]
    kept = open_loans(rows).query("credit_score >= 680")
    book = lines.loc["The book"].tolist()
    assert lines.iloc[0].tolist() == pytest.approx([len(today), today["balance"].sum()])
    assert book == pytest.approx([len(kept), kept["balance"].sum()])
    assert lines.loc[:"The book"][:-1].sum().tolist() == pytest.approx(book)
    for parts in ("of which", "In stage"):
        assert lines.filter(like=parts, axis=0).sum().tolist() == pytest.approx(book)
    projected = lines.loc["Not in default, and so projected", "balance"]
    assert analysis.projection().exposure == pytest.approx(projected)


def test_a_store_holds_the_same_book(rows, tmp_path):
    stored = riskcore.import_loans(SAMPLE / "loans.parquet", MACRO, out=tmp_path / "store")
    from_store, from_file = (
        Analysis(each, QUICK).provisions() for each in (stored, riskcore.read(rows, MACRO))
    )
    pd.testing.assert_frame_equal(from_store.reconciliation, from_file.reconciliation)
    assert from_store.ifrs9 == pytest.approx(from_file.ifrs9, rel=1e-5)


def test_each_state_has_its_stage():
    days = {
        "current": [0] * 20,
        "late": [0] * 19 + [30],
        "defaulted": [0] * 17 + [30, 60, 90],
        "cured lately": [0] * 10 + [30, 60, 90] + [0] * 7,
        "cured long ago": [0, 30, 60, 90] + [0] * 16,
        "cured and late": [0, 30, 60, 90] + [0] * 15 + [30],
        "defaulted again": [0, 30, 60, 90] + [0] * 13 + [30, 60, 90],
        "paying in default": [0] * 15 + [30, 60, 90, 60, 30],
    }
    loans = [loan(name, 1, 20, days_past_due=late, balance=1000) for name, late in days.items()]
    portfolio = read(pd.concat(loans).drop(columns="default"))
    found = Analysis(portfolio, PLAIN).provisions().by_loan.set_index("loan")
    assert {name: tuple(row) for name, row in found[["state", "stage"]].iterrows()} == {
        "current": ("performing", 1),
        "late": ("late", 2),
        "defaulted": ("defaulted", 3),
        "cured lately": ("cured", 2),
        "cured long ago": ("cured", 1),
        "cured and late": ("late", 2),
        "defaulted again": ("defaulted", 3),
        "paying in default": ("defaulted", 3),
    }
    assert found.loc["defaulted", "allowance"] == pytest.approx(400)
    longer = Study(spec=PLAIN.spec, loss=LossAssumptions(lgd=0.4, probation_months=24))
    found = Analysis(portfolio, longer).provisions().by_loan.set_index("loan")
    assert found.loc["cured long ago", "trigger"] == "probation"


def test_a_loan_past_maturity_with_a_balance_has_an_allowance():
    others = [loan(n, 1, 10, "default", balance=1000, maturity=100) for n in range(3)]
    portfolio = read(*others, loan("overdue", 1, 10, balance=1000, maturity=8))
    found = Analysis(portfolio, PLAIN).provisions().by_loan.set_index("loan").loc["overdue"]
    assert (found["state"], found["stage"], found["exposure"]) == ("late", 2, 1000)
    assert found["pd"] > 0.05
    assert found["allowance"] >= 0.4 * 1000 * found["pd"] * 0.999


@pytest.mark.parametrize("marked_by", ["days", "flag", "word"])
def test_loans_in_default_on_the_first_date_are_no_new_defaults(rows, marked_by):
    start = np.sort(rows["month"].unique())[-24]
    extract = rows[rows["month"] >= start]
    in_default = extract["days_past_due"] >= 90
    before = extract.loc[in_default & (extract["month"] == start), "loan_id"]
    new = set(extract.loc[in_default, "loan_id"]) - set(before)
    if marked_by != "days":
        words = np.where(in_default, "Non-performing", "Performing")
        marks = {"npl": in_default.astype(int)} if marked_by == "flag" else {"status": words}
        extract = extract.drop(columns="days_past_due").assign(**marks)
        extract = extract.assign(prepaid=extract.pop("exit").eq("Prepaid").astype(int))
    portfolio = riskcore.read(extract, MACRO)
    assert len(before) > 20
    assert portfolio.defaults == len(new)
    assert says(portfolio, f"{len(before)} loans already in default")


def test_late_loans_roll_on_under_a_model_with_no_states(rows, sample):
    """Of loans 30 and 60 days late, the shares that default within a year are counted here."""
    by_loan = rows.groupby("loan_id")["days_past_due"]
    ahead = pd.concat([by_loan.shift(-step) for step in range(1, 13)], axis=1).max(axis=1)
    never_yet = by_loan.cummax() < 90
    observed = (ahead >= 90)[never_yet].groupby(rows["days_past_due"]).mean()
    loans = Analysis(sample, QUICK).projection().by_loan.set_index("loan")
    forecast = loans["pd"].groupby(open_loans(rows)["days_past_due"]).mean()
    assert forecast[[30, 60]].tolist() == pytest.approx(observed[[30, 60]].tolist(), rel=0.2)


def test_a_cured_loans_pd_knows_of_its_default(rows, sample):
    cured = Analysis(sample, QUICK).provisions().by_loan.query("state == 'cured'").set_index("loan")
    forgotten = rows["loan_id"].isin(cured.index)
    clean = rows.assign(days_past_due=rows["days_past_due"].mask(forgotten, 0))
    study = QUICK.with_fit(sample)
    ordinary = study.project(riskcore.read(clean, MACRO)).by_loan.set_index("loan")
    assert len(cured) == 73
    assert (cured["pd"] > 1.5 * ordinary.loc[cured.index, "pd"]).all()
