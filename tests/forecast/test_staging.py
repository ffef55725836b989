"""Stage 2, and overlays."""

from dataclasses import replace
from datetime import date

import polars as pl
import pytest

import riskcore
from riskcore import Analysis, LossAssumptions, Overlay, RiskcoreError, Spec, Study
from riskcore.resources import SAMPLE
from tests.builders import loan, random_loans, read, says

PLAIN = Spec(family="logit", covariates=(), baseline="none")


def constant_hazard(**columns):
    """One loan is left. Each month 1 in 400 defaults, and none prepays."""
    terms = {"balance": 1000, "interest_rate": 0, "maturity": 260} | columns
    return read(loan("gone", 1, 200, "default", **terms), loan("left", 1, 200, **terms))


def left(portfolio, **loss):
    study = Study(spec=PLAIN, loss=LossAssumptions(lgd=0.4, **loss))
    return Analysis(portfolio, study).provisions().by_loan.set_index("loan").loc["left"]


@pytest.mark.parametrize(("rule", "months"), [("lifetime", 60), ("12-month", 12)])
def test_the_pd_at_origination_is_spread_over_the_same_months(rule, months):
    found = left(constant_hazard(origination_pd=0.01), stage_rule=rule)
    assert found["staging_pd"] == pytest.approx(1 - (399 / 400) ** months, rel=1e-4)
    assert found["foreseen_pd"] == pytest.approx(1 - 0.99 ** (months / 12), rel=1e-4)


@pytest.mark.parametrize(
    ("then", "rise", "stage"), [(0.01, 0.005, 2), (0.015, 0.005, 1), (0.01, 0.5, 1)]
)
def test_stage_two_needs_both_the_ratio_and_the_rise(then, rise, stage):
    assert left(constant_hazard(origination_pd=then), stage_rise=rise)["stage"] == stage


def test_an_unchanged_loan_has_the_pd_that_was_expected():
    found = left(constant_hazard())
    assert found["foreseen_pd"] == pytest.approx(found["staging_pd"])


def test_forbearance_is_a_trigger():
    found = left(constant_hazard(forbearance=[0] * 198 + [1, 1]))
    assert (found["stage"], found["trigger"]) == (2, "forbearance")


def test_a_fallen_score_triggers_stage_two():
    rows = random_loans()
    today = (rows["period"] == 24) & (rows["default"] + rows["prepaid"] == 0)
    slipped = rows[today].nlargest(3, "score")["id"]
    rows.loc[rows["id"].isin(slipped) & today, "score"] -= 200
    for rule in ("lifetime", "12-month"):
        study = Study(spec=Spec(covariates=("score",)), loss=LossAssumptions(stage_rule=rule))
        loans = Analysis(read(rows), study).provisions().by_loan
        assert set(loans.loc[loans["stage"] == 2, "loan"]) == set(slipped.astype(str))


@pytest.mark.parametrize("months", [1, 13])
def test_a_short_file_is_staged_as_the_full_history(months):
    end = date(2014, 12, 1)
    loss = LossAssumptions(stage_ratio=1.8)
    rows = pl.read_parquet(SAMPLE / "loans.parquet").filter(pl.col("month") <= end)
    macro = SAMPLE / "macro.csv"
    full = riskcore.read(rows, macro)
    study = Study.from_json(Study(loss=loss).with_fit(full).to_json())
    recent = rows.filter(pl.col("month") >= rows["month"].unique().sort()[-months])
    short = riskcore.read(recent, macro, definitions=study.definitions)
    whole, scored = (
        Analysis(each, study).provisions().by_loan.set_index("loan") for each in (full, short)
    )
    assert set(scored.index) == set(whole.index)
    # A short file cannot tell of a default that was cured before it.
    earlier = rows.filter(pl.col("days_past_due") >= 90)["loan_id"].to_list()
    known = whole[~whole.index.isin(earlier)]
    assert (known["trigger"] == "PD").sum() > 200
    assert scored.loc[known.index, "stage"].tolist() == known["stage"].tolist()


def test_overlays_are_added_and_shown_apart():
    study = Study(spec=PLAIN, loss=LossAssumptions(lgd=0.4))
    overlays = (Overlay.parse("Floods, zone=A=250"), Overlay.parse("Model risk=10%"))
    saved = Study.from_json(replace(study, overlays=overlays).to_json())
    before, after = (Analysis(constant_hazard(), each).provisions() for each in (study, saved))
    assert after.overlays["reason"].tolist() == ["Floods, zone=A", "Model risk"]
    assert after.ifrs9 == pytest.approx(1.1 * before.ifrs9 + 250)
    assert after.stages.equals(before.stages)


@pytest.mark.parametrize("text", ["5000", "=5000", "Floods", "Floods=much"])
def test_an_overlay_needs_a_reason_and_an_amount(text):
    with pytest.raises(RiskcoreError, match=r"(?i)reason"):
        Overlay.parse(text)


def test_provisions_on_the_command_line(run):
    quick = ["--covariates", "credit_score,current_ltv", "--baseline", "log", "--json"]
    usual = run("provisions", *quick)
    chosen = run("provisions", *quick, "--overlay", "Floods=1000", "--probation-months", 0)
    assert chosen["ifrs9"] == pytest.approx(chosen["modelled"] + 1000)
    assert "probation" in {row["trigger"] for row in usual["triggers"]}
    assert "probation" not in {row["trigger"] for row in chosen["triggers"]}
    assert run("provisions", *quick, "--scenario", "severe")["ifrs9"] > 2 * usual["ifrs9"]


def test_a_lifetime_pd_at_origination_allows_for_prepayment():
    rows = random_loans(2000).assign(maturity=300)
    study = Study(spec=PLAIN)
    lifetime = Analysis(read(rows), study).projection().lifetime_pd
    loans = (
        Analysis(read(rows.assign(origination_lifetime_pd=lifetime)), study).provisions().by_loan
    )
    loans = loans[loans["stage"] < 3]
    assert (loans["stage"] == 1).all()
    assert loans["foreseen_pd"].mean() == pytest.approx(lifetime, rel=0.2)


@pytest.mark.parametrize(
    ("name", "value"), [("PD at origination (%)", 0.5), ("origination_pd_bps", 50)]
)
def test_the_unit_of_that_pd_is_taken_from_its_name(name, value):
    found = left(constant_hazard(**{name: value}), stage_rule="12-month")
    assert found["foreseen_pd"] == pytest.approx(0.005, rel=1e-4)


def test_an_excused_payment_holiday_is_in_stage_two_but_not_about_to_default():
    days = [0] * 6 + [30, 60, 90, 120]
    rows = [
        loan("holiday", 1, 10, days_past_due=days, forborne=[0] * 6 + [1] * 4, balance=1000),
        loan("defaulted", 1, 10, days_past_due=days, forborne=0, balance=1000),
    ]
    portfolio = read(*(each.drop(columns="default") for each in rows), forbearance="excuse")
    found = Analysis(portfolio, Study(spec=PLAIN)).provisions().by_loan.set_index("loan")
    assert found.loc["holiday", ["state", "trigger"]].tolist() == ["performing", "forbearance"]


def test_a_release_beyond_the_allowance_is_a_warning():
    study = Study(spec=PLAIN, overlays=(Overlay("Release", -1e6),))
    assert says(Analysis(constant_hazard(), study).provisions(), "cannot be negative")
