"""Caps on LTV and debt service."""

import pandas as pd
import pytest

import riskcore
from riskcore import Analysis, LendingLimit, RiskcoreError, Spec, Study
from tests.builders import random_loans, says
from tests.conftest import SIMULATED

STUDY = Study(spec=Spec(covariates=("credit_score", "current_ltv", "dti", "unemployment_rate")))


@pytest.fixture(scope="module")
def analysis():
    return Analysis(riskcore.read(SIMULATED), STUDY)


@pytest.fixture(scope="module")
def severe(analysis):
    return riskcore.preset("severe", analysis.portfolio)


@pytest.fixture(scope="module")
def loans(analysis, severe):
    """The active loans' results, beside their last row of the file."""
    rows = pd.read_parquet(SIMULATED / "loans.parquet").groupby("loan_id").last()
    return analysis.projection(severe).by_loan.join(rows.set_axis(rows.index.astype(str)), "loan")


def at_cap(analysis, severe, **limit):
    return analysis.with_choices(limit=LendingLimit(**limit)).lending_limits(severe).at_cap


@pytest.mark.parametrize(("on", "column", "cap"), [("ltv", "original_ltv", 80), ("dti", "dti", 40)])
def test_refusing_takes_out_the_loans_over_the_cap(analysis, severe, loans, on, column, cap):
    over = (loans[column] > cap) & (pd.to_datetime(loans["origination_month"]) >= "2020")
    row = at_cap(analysis, severe, on=on, cap=cap, since="2020")
    assert row["loans_over"] == over.sum() > 10
    assert row["lending_lost"] == pytest.approx(loans["exposure"][over].sum())
    assert row["stress_pd"] == pytest.approx(loans["pd"][~over].mean())
    assert row["stress_loss"] == pytest.approx(loans["lifetime_expected_loss"][~over].sum())
    avoided = loans["lifetime_expected_loss"][over].sum()
    assert row["stress_avoided_per_unit"] == pytest.approx(avoided / row["lending_lost"])


def test_shrinking_equals_a_file_of_smaller_loans(analysis, severe):
    rows = pd.read_parquet(SIMULATED / "loans.parquet")
    share = (80 / rows["original_ltv"]).clip(upper=1)
    scaled = rows.columns.intersection(["balance", "original_balance", "current_ltv", "dti"])
    rows[scaled] = rows[scaled].mul(share, axis=0)
    rows["original_ltv"] *= share
    smaller = Analysis(riskcore.read(rows, SIMULATED / "macro.csv"), analysis.fitted_study())
    row = at_cap(analysis, severe, treatment="shrink")
    expected = smaller.projection(severe)
    assert row["stress_loss"] == pytest.approx(expected.lifetime_expected_loss, rel=1e-4)
    assert row["lending_lost"] == pytest.approx(analysis.projection().exposure - expected.exposure)
    assert row["stress_avoided_per_unit"] > at_cap(analysis, severe)["stress_avoided_per_unit"]


def test_an_exempt_share_loosens_the_cap(analysis, severe):
    lost = [at_cap(analysis, severe, exempt=share)["lending_lost"] for share in (0, 0.1, 0.2, 1)]
    assert lost[0] > lost[1] > lost[2] > lost[3] == 0
    assert lost[0] - lost[1] == pytest.approx(lost[1] - lost[2])


def test_the_real_panel_is_capped_on_its_own_original_ltv(real, real_file, run):
    result = Analysis(real).lending_limits(riskcore.preset("severe", real))
    assert says(result, "House prices", "do not respond")
    assert result.table["lending_lost"].is_monotonic_increasing
    assert result.table["stress_loss"].is_monotonic_decreasing
    last = pd.read_csv(real_file).query("time == time.max() and status_time == 0")
    assert result.at_cap["loans_over"] == (last["LTV_orig_time"] > 80).sum()
    printed = run("limits", real_file, "--frequency", "quarter", "--json")
    assert [row["stress_loss"] for row in printed["caps"]] == list(result.table["stress_loss"])


def test_what_cannot_be_capped_is_explained():
    with pytest.raises(RiskcoreError, match="in percent"):
        LendingLimit(cap=0.8)
    with pytest.raises(RiskcoreError, match="no LTV to cap"):
        Analysis(riskcore.read(random_loans())).lending_limits(riskcore.Scenario())
