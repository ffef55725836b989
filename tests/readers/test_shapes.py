"""Every shape of the same loans gives the same portfolio."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import riskcore
from riskcore import RiskcoreError
from riskcore.data.history import history
from riskcore.resources import TEMPLATES
from tests.builders import all_rows, estimates, loan, random_loans, read, says

PANEL = random_loans(300).drop(columns="balance").assign(origination=0)
LAST = PANEL.groupby("id").tail(1)
EVENT = np.select([LAST["default"] == 1, LAST["prepaid"] == 1], ["Default", "Prepaid"], "Active")
ONE_ROW = LAST[["id", "origination", "score"]].assign(event_date=LAST["period"], event_type=EVENT)
SPARSE = PANEL.loc[PANEL["period"] % 5 == 1, ["id", "period"]].merge(ONE_ROW)
FORMS = {
    "survival": ONE_ROW,
    "survival codes": ONE_ROW.assign(event_type=LAST["default"] + 2 * LAST["prepaid"]),
    "survival durations": ONE_ROW.drop(columns="origination").rename(
        columns={"event_date": "duration"}
    ),
    "survival two dates": LAST[["id", "origination", "score"]].assign(
        default_date=LAST["period"].where(LAST["default"] == 1),
        payoff_date=LAST["period"].where(LAST["prepaid"] == 1),
    ),
    "time-varying": SPARSE,
    "time-varying intervals": PANEL.assign(start=PANEL["period"] - 1).rename(
        columns={"period": "stop"}
    ),
    "panel words": PANEL.drop(columns=["default", "prepaid"]).assign(
        status=np.select(
            [PANEL["default"] == 1, PANEL["prepaid"] == 1, PANEL["period"] == 3],
            ["90+", "Paid off", "30"],
            "Current",
        )
    ),
    "panel months": PANEL.drop(columns="default").assign(months_late=3 * PANEL["default"]),
    "panel outcome repeated": PANEL.assign(
        **PANEL.groupby("id")[["default", "prepaid"]].transform("max")
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_shape_gives_the_panels_model(form):
    portfolio, panel = read(FORMS[form]), read(PANEL)
    assert portfolio.layout == form.split()[0]
    assert (portfolio.rows, portfolio.prepayments) == (panel.rows, panel.prepayments)
    ours, expected = (
        riskcore.fit(each, family="logit", covariates=["score"]) for each in (portfolio, panel)
    )
    assert_allclose(estimates(ours), estimates(expected))


def test_values_from_a_loans_end_are_not_covariates():
    portfolio = read(ONE_ROW.assign(current_ltv=LAST["period"] * 3))
    assert "current_ltv" not in portfolio.covariates
    assert says(portfolio, "each loan's end")


def test_a_cross_section_says_what_it_cannot_do():
    portfolio = riskcore.read(LAST[["default", "score"]])
    assert (portfolio.layout, portfolio.loans) == ("cross-section", 300)
    assert estimates(riskcore.fit(portfolio, covariates=["score"])).index.tolist() == [
        "Intercept",
        "score",
    ]
    with pytest.raises(RiskcoreError, match="need dates"):
        riskcore.backtest(portfolio)


@pytest.mark.parametrize(
    ("name", "rows", "defaults"),
    [("cross_section", 6, 2), ("panel", 8, 1), ("survival", 150, 1), ("time_varying", 24, 1)],
)
def test_templates_load(name, rows, defaults):
    portfolio = riskcore.read(TEMPLATES / f"{name}.csv")
    assert (portfolio.layout, portfolio.rows, portfolio.defaults) == (
        name.replace("_", "-"),
        rows,
        defaults,
    )


def monthly(name, last, exit=None, **columns):
    rows = loan(name, 1, last, exit, **columns)
    return rows.assign(period=[f"2013-{m:02d}" for m in rows["period"]], origination="2012-11")


def test_months_aggregate_to_quarters():
    portfolio = read(
        monthly("a", 5, "default", x=range(5)),
        monthly("b", 7, x=range(10, 17)),
        frequency="quarter",
    )
    rows = all_rows(portfolio)
    assert rows.values("x").tolist() == [2, 4, 12, 15]
    assert rows.values("Loan age").tolist() == [1, 2, 1, 2]
    assert rows.partition.default.tolist() == [False, True, False, False]
    assert says(portfolio, "Unfinished quarter", "1 row")


def test_forbearance_and_modification_are_settings():
    rows = loan(
        "a", 1, 5, dpd=[0, 60, 90, 0, 0], forbearance=list("NYYNN"), modified=[0, 0, 0, 1, 1]
    )

    def default_periods(**choices):
        found = all_rows(read(rows, **choices))
        return found.period[found.partition.default].tolist()

    assert default_periods() == [3]
    assert default_periods(forbearance="excuse") == []
    assert default_periods(forbearance="excuse", modification_defaults=True) == [4]


def test_filters_judge_a_loan_by_its_first_row():
    loans = loan("a", 1, 3, x=[1, 9, 9], kind="flat"), loan("b", 1, 3, x=[9, 1, 2], kind="House")
    for rule, rows in {"x<=5": [1, 9, 9], "kind=house": [9, 1, 2], "period>=3": [9, 2]}.items():
        portfolio = read(*loans, filters=(riskcore.Filter.parse(rule),))
        assert all_rows(portfolio).values("x").tolist() == rows
        assert says(portfolio, f"Filter {rule}", "left out")


def test_an_intervention_is_dated_and_segmented():
    rule = riskcore.Intervention.parse("Ban=2..3 if kind=house")
    portfolio = read(
        loan("a", 1, 4, kind="house"), loan("b", 1, 4, kind="flat"), interventions=(rule,)
    )
    assert all_rows(portfolio).values("Ban").tolist() == [0, 1, 1, 0, 0, 0, 0, 0]


def test_placeholders_are_reported_and_can_be_declared():
    rows = random_loans()
    rows.loc[rows["id"] == 7, "score"] = 9999
    assert says(read(rows), "Suspect 9999 in 'score'", "1 loan", "7")
    assert all_rows(read(rows)).values("score").max() == 9999
    declared = read(rows, missing={"score": (9999,)})
    assert np.isnan(all_rows(declared).values("score")).sum() == (rows["id"] == 7).sum()


def test_derived_covariates_by_hand():
    terms = {
        "original_balance": 1200,
        "interest_rate": 6,
        "maturity": 13,
        "current_ltv": [100, 110, 90],
    }
    macro = pd.DataFrame(
        {"period": range(4), "hpi": 100, "mortgage_rate": [4, 5, 5, 7], "cpi": [50, 100, 200, 400]}
    )
    expected = {
        "Instalment": 1000 * 0.005 / (1 - 1.005**-12),
        "Arrears ratio": 100 * (1000 * 0.005 / (1 - 1.005**-12)) / 1200,
        "Periods in arrears so far": 1,
        "Chance of negative equity": 0.5,
        "Spread at origination": 2,
        "Remaining term": 12,
        "Real balance": 1000,
        "Real original balance": 2400,
    }
    rows = loan("a", 1, 3, dpd=[30, 0, 60], balance=1000, **terms)
    found = all_rows(read(rows, macro=macro, derived=tuple(expected)))
    assert {name: found.values(name)[0] for name in expected} == pytest.approx(expected)
    assert found.values("Periods in arrears so far").tolist() == [1, 1, 2]
    assert found.values("Rate incentive").tolist() == [1, 1, -1]
    # pnorm(log(1.1) / (0.1 * sqrt(2 / 12)))
    assert found.values("Chance of negative equity")[1] == pytest.approx(0.99022, abs=1e-5)
    with pytest.raises(RiskcoreError, match="house_prices"):
        read(rows, derived=("Chance of negative equity",))


OUTCOME_DATES = FORMS["survival two dates"][["id", "default_date", "payoff_date"]]
NO_FLAGS = PANEL.drop(columns=["default", "prepaid"])
STEP = np.select([PANEL["default"] == 1, PANEL["period"] == 3, PANEL["period"] == 4], [3, 1, 2], 0)
HABITS = {
    "day buckets": PANEL.drop(columns="default").assign(
        arrears_bucket=np.array(["Current", "1-29", "30-89", "90+"])[STEP]
    ),
    "under and over": PANEL.drop(columns="default").assign(
        bucket=np.array(["Current", "<90", "<90", ">=90"])[STEP]
    ),
    "arrears in money": PANEL.assign(arrears=850 * STEP),
    "blank when current": PANEL.drop(columns="default").assign(
        dpd=np.where(STEP, 30 * STEP, np.nan)
    ),
    "status beside days": NO_FLAGS.assign(
        dpd=0,
        account_status=np.select(
            [PANEL["default"] == 1, PANEL["prepaid"] == 1, STEP > 0],
            ["Charged off", "Settled", "Delinquent"],
            "Open",
        ),
    ),
    "dates beside days": NO_FLAGS.assign(dpd=0).merge(OUTCOME_DATES),
    "dates after the last row": NO_FLAGS[(PANEL["default"] == 0) | (PANEL["period"] == 1)].merge(
        OUTCOME_DATES
    ),
}


@pytest.mark.parametrize("habit", HABITS)
def test_banks_habits_give_the_same_counts(habit):
    portfolio = read(HABITS[habit])
    expected = len(PANEL), PANEL["default"].sum(), PANEL["prepaid"].sum()
    assert (portfolio.rows, portfolio.defaults, portfolio.prepayments) == expected


@pytest.mark.parametrize("open_end", ["2090-01-31", "9999-12-31", ""])
def test_an_end_date_still_to_come_is_not_history(open_end):
    rows = pd.DataFrame(
        {"id": ["a", "b"], "origination_date": "2013-01-31", "status": ["Default", "Open"]}
    )
    assert riskcore.read(rows.assign(end_date=["2013-06-30", open_end])).rows == 10


MONTH_ENDS = pd.date_range("2012-12-31", periods=25, freq="ME")
DATED = PANEL.assign(period=MONTH_ENDS[PANEL["period"]], origination="2012-12-15")


def test_age_and_origination_stand_in_for_the_period():
    rows = DATED.assign(months_on_book=PANEL["period"]).drop(columns="period")
    found = riskcore.read(rows)
    again = riskcore.read(rows, roles=dict(found.roles))
    for portfolio in (found, again):
        assert portfolio.periods == riskcore.read(DATED).periods
        assert says(portfolio, "'origination' plus 'months_on_book' in months")
        pd.testing.assert_frame_equal(history(portfolio), history(riskcore.read(DATED)))


@pytest.mark.parametrize("as_text", [False, True])
@pytest.mark.parametrize(("first", "roll"), [(False, "rollforward"), (True, "rollback")])
def test_reporting_dates_moved_off_a_weekend_stay_in_their_month(as_text, first, roll):
    dates = MONTH_ENDS.to_period("M").to_timestamp() if first else MONTH_ENDS
    moved = dates.map(getattr(pd.offsets.BDay(), roll))
    assert (moved.month != dates.month).any()
    moved = moved.strftime("%d/%m/%Y") if as_text else moved
    found = riskcore.read(DATED.assign(period=moved[PANEL["period"]]))
    pd.testing.assert_frame_equal(history(found), history(riskcore.read(DATED)))
    assert says(found, "across the turn of a month")


def test_two_payment_days_in_a_month_are_left_where_they_are():
    day = np.where(PANEL["id"] % 3, "-28", "-01")
    found = riskcore.read(DATED.assign(period=DATED["period"].dt.strftime("%Y-%m") + day))
    pd.testing.assert_frame_equal(history(found), history(riskcore.read(DATED)))
