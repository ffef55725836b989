"""Units and codes that would give a plausible wrong number are put right or named."""

import numpy as np
import pandas as pd
import pytest

import riskcore
from riskcore import RiskcoreError, Scenario, Shock
from riskcore.messages import Caution, Remedy
from riskcore.resources import SAMPLE
from tests.builders import random_loans, read, says

NAMED = riskcore.Spec(covariates=("credit_score", "current_ltv", "unemployment_rate", "gdp_growth"))
MACRO = pd.read_csv(SAMPLE / "macro.csv")


@pytest.fixture(scope="module")
def rows():
    loans = pd.read_parquet(SAMPLE / "loans.parquet")
    loans = loans[loans["loan_id"] <= "SIM-0001200"].reset_index(drop=True)
    return loans.assign(month=pd.to_datetime(loans["month"]), exit=loans["exit"].astype(object))


def warnings(rows, **choices):
    notes = riskcore.read(rows, **choices).notes
    return " ".join(note for note in notes if isinstance(note, Caution))


def loss(rows, macro=MACRO, scenario=lambda _: None):
    portfolio = riskcore.read(rows, macro)
    model = riskcore.fit(portfolio, NAMED)
    return riskcore.project(model, portfolio, scenario(portfolio)).lifetime_expected_loss


def test_a_clean_export_has_no_warning(rows):
    assert warnings(rows) == ""


def test_basis_points_and_an_lgd_in_percent_give_the_same_loss(rows):
    share = rows.assign(lgd=rows["realised_loss"] / rows["balance"]).drop(columns="realised_loss")
    other = share.assign(lgd=100 * share["lgd"], interest_rate=100 * rows["interest_rate"])
    assert loss(other) == pytest.approx(loss(share), rel=1e-6)
    assert warnings(other) == ""


TABLE = pd.DataFrame(
    {
        "quarter": ["2031Q1", "2031Q2", "2031Q3"],
        "Unemployment rate": [5, 7, 9],
        "Real GDP growth": [-2, -6, -1],
    }
)


@pytest.mark.parametrize(
    "scenario",
    [lambda p: riskcore.preset("Severe", p), lambda p: riskcore.read_scenario(TABLE, p)],
    ids=["preset", "file"],
)
def test_macro_series_in_fractions_are_stressed_alike(rows, scenario):
    rates = ["unemployment_rate", "gdp_growth", "mortgage_rate"]
    fractions = MACRO.assign(**MACRO[rates] / 100)
    assert loss(rows, fractions, scenario) == pytest.approx(loss(rows, MACRO, scenario), rel=1e-5)


def test_a_shock_in_points_to_a_series_in_fractions_is_refused(rows):
    fractions = MACRO.assign(unemployment_rate=MACRO["unemployment_rate"] / 100)
    with pytest.raises(RiskcoreError, match="written in fractions"):
        loss(rows, fractions, lambda _: Scenario(shocks=(Shock("unemployment", 3),)))


@pytest.mark.parametrize("name", ["current_ltv", "interest_rate", "balance"])
def test_a_change_of_unit_is_named_with_its_date(rows, name):
    changed = rows.assign(**{name: rows[name].where(rows["month"] < "2024-07", rows[name] / 100)})
    assert f"Change of unit in '{name}'" in warnings(changed)
    assert "2024-07" in warnings(changed)


def test_a_placeholder_among_arrears_is_named_and_can_be_declared(rows):
    late = rows["days_past_due"]
    coded = rows.assign(days_past_due=late.mask((rows.index % 997 == 5) & (late == 0), 999))
    (leaps,) = [note for note in riskcore.read(coded).notes if isinstance(note, Caution)]
    assert (leaps.kind, leaps.subject) == ("suspect data", "days_past_due")
    assert leaps.remedy == Remedy("missing", "days_past_due=999")
    assert leaps.endswith("If the value stands for missing, say so.")
    assert riskcore.read(coded).quality.suspects["days_past_due"] == [999]
    mended = riskcore.read(coded, missing={"days_past_due": (999,)})
    assert mended.defaults == riskcore.read(rows).defaults < riskcore.read(coded).defaults


def test_doubtful_codings_are_named(rows):
    late, rest = rows["days_past_due"] // 30, rows.drop(columns="days_past_due")
    assert "No row of 'bucket' is current" in warnings(rest.assign(bucket=late.clip(0, 4) + 1))
    assert "arrears holds amounts" in warnings(rest.assign(arrears=late * 850))
    grades = np.array(["Performing", "Special mention", "Special mention", "Substandard"])
    assert "'Substandard' is read as default" in warnings(rest.assign(dlq=grades[late.clip(0, 3)]))
    closed = rows.assign(exit=rows["exit"].replace({"Prepaid": "Closed"}))
    assert "'Closed' is read as removed" in warnings(closed)
    assert "no arrears are excused" in warnings(rows, forbearance="excuse")
    assert "first date is not used" in warnings(rows, starts="2010-01")


def test_a_stray_date_is_named_and_its_remedy_works(rows):
    stray = rows.iloc[[rows["month"].argmax()]].assign(month=pd.Timestamp("2025-12-01"))
    mistyped = pd.concat([rows, stray])
    assert "add the filter month<=2024-12" in warnings(mistyped)
    assert Remedy("filter", "month<=2024-12") in [n.remedy for n in riskcore.read(mistyped).notes]
    assert warnings(mistyped, filters=(riskcore.Filter.parse("month<=2024-12"),)) == ""


def test_an_end_date_gives_the_file_as_it_was_then(rows, run, tmp_path):
    rows.to_parquet(tmp_path / "all.parquet")
    rows[rows["month"] <= "2016-06"].to_parquet(tmp_path / "then.parquet")
    options = ["--covariates", "credit_score", "--json"]
    cut = run("provisions", tmp_path / "all.parquet", "--filter", "month<=2016-06", *options)
    assert cut["stages"] == run("provisions", tmp_path / "then.parquet", *options)["stages"]
    assert cut["stages"][2]["loans"] > 0


def test_loans_in_two_units_are_a_warning(rows):
    odd = rows["loan_id"].str[-1].isin(list("13579"))
    mixed = rows.assign(interest_rate=rows["interest_rate"].mask(odd, rows["interest_rate"] / 100))
    assert "Two units in 'interest_rate'" in warnings(mixed)
    assert "Two units" not in warnings(rows)


def test_codes_from_one_to_three_are_asked_about():
    loans = random_loans()
    status = 1 + loans.pop("default") + 2 * loans.pop("prepaid")
    coded = loans.assign(status=status)
    with pytest.raises(riskcore.RiskcoreError, match="not understood: '1'"):
        read(coded)
    stated = read(coded, statuses={"1": "current", "2": "default", "3": "prepaid"})
    assert stated.defaults == (status == 2).sum()
    assert not says(stated, "2 = prepaid")


def test_the_time_for_which_a_loan_was_followed_is_no_covariate():
    loans = random_loans()
    followed = loans.assign(months_observed=loans.groupby("id")["period"].transform("max"))
    assert "followed" in riskcore.screen(read(followed)).excluded["months_observed"]


def test_zero_for_no_date_has_its_remedy():
    dates = [f"2016-{1 + n // 4:02d}-01" if n % 4 == 0 else "0" for n in range(40)]
    loans = pd.DataFrame({"id": range(40), "origination_date": "2015-06-01", "default_date": dates})
    with pytest.raises(riskcore.RiskcoreError, match="stands for no date"):
        read(loans)
    assert read(loans, missing={"default_date": (0,)}).defaults == 10
