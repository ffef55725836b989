"""Every column of the tables of a book, against a group-by of a few invented loans."""

import numpy as np
import pandas as pd
import pytest

from riskcore import Analysis, LossAssumptions, Spec, Study, View
from tests.builders import loan, read
from tests.small_book import (
    AT_RISK,
    OWING,
    SLUMP,
    TODAY,
    YEAR_BEFORE,
    active,
    analysis,
    assert_columns,
    book,
)

STAGES = ["stage_1", "stage_2", "stage_3"]


def by_amount(values, amounts):
    return np.average(values[values.notna()], weights=amounts[values.notna()])


def yearly(hazard):
    return 1 - (1 - hazard) ** 4


def added_up(loans, whole):
    owed = loans["balance"]
    in_default = loans["stage"] == 3
    return {
        "loans": len(loans),
        "exposure": owed.sum(),
        "share": owed.sum() / whole["balance"].sum(),
        "ltv": by_amount(loans["ltv"], owed),
        "interest_rate": by_amount(loans["interest_rate"] / 100, owed),
        "score": by_amount(loans["score"], owed),
        "age_in_years": by_amount((loans["quarter"] - loans["origination"]) / 4, owed),
        "late_share": by_amount((loans["days_past_due"] > 0) & ~in_default, owed),
        "defaulted_share": by_amount(in_default, owed),
        "pd": loans["pd"].mean(),
        "expected_loss": loans["expected_loss"].sum(),
        "share_of_expected_loss": loans["expected_loss"].sum() / whole["expected_loss"].sum(),
    }


def test_each_segment_and_the_total_have_the_figures_of_their_loans():
    whole = book().assign(stressed=book(jobless=10)["whole_loss"])
    groups = [*(loans for _, loans in whole.groupby("region")), whole]
    expected = [
        added_up(loans, whole)
        | {
            "lifetime_expected_loss": loans["lifetime_expected_loss"].sum(),
            "allowance": loans["allowance"].sum(),
            "coverage": loans["allowance"].sum() / loans["balance"].sum(),
            "stressed_loss": loans["stressed"].sum(),
        }
        for loans in groups
    ]
    table = analysis().strata("region", stress=SLUMP).with_total
    assert table["region"].tolist() == ["North", "South", "Total"]
    assert_columns(table, pd.DataFrame(expected))


def test_concentration_is_that_of_the_segments_and_of_the_top_loans():
    loans = book(YEAR_BEFORE)
    shares = loans["balance"] / loans["balance"].sum()
    losses = loans["expected_loss"] / loans["expected_loss"].sum()
    found = analysis().with_view(View(YEAR_BEFORE)).strata("region").concentration
    assert found == pytest.approx(
        {
            "herfindahl": (shares.groupby(loans["region"]).sum() ** 2).sum(),
            "exposure_of_ten_largest": shares.nlargest(10).sum(),
            "loss_of_riskiest_tenth": losses.nlargest(2).sum(),  # of fifteen loans
        }
    )


def test_a_value_on_an_edge_is_in_the_band_below_it():
    table = analysis().strata("original_ltv").table
    bands = pd.cut(book()["original_ltv"], [50, 60, 70, 80, 90, 100])
    assert_columns(table, {"loans": bands.value_counts(sort=False)})


def test_the_overview_has_todays_figures_and_those_of_a_year_before():
    result = analysis().overview()
    for found, quarter in ((result.now, TODAY), (result.before, YEAR_BEFORE)):
        year = AT_RISK[AT_RISK["quarter"].between(quarter - 3, quarter)]
        assert_columns(found, added_up(book(quarter), book(quarter)))
        assert found["default_rate"] == pytest.approx(yearly(year["default"].mean()))
    assert result.active == len(active())


def test_the_segment_that_stands_out_has_its_share_of_risk_and_its_pd_of_a_year_before():
    """Twenty large loans go from a PD of 2% to 6%, and thirty small ones stay at 1%."""
    rising = {"region": "North", "pd": [0.02] * 4 + [0.06], "balance": 3000}
    level = {"region": "South", "pd": 0.01, "balance": 1000}
    loans = [loan(n, 1, 5, **(rising if n < 20 else level)) for n in range(50)]
    portfolio = read(*loans, loan(50, 1, 1, "default", **level), frequency="quarter")
    loss = LossAssumptions(lgd=0.4, exposure="interest-only")
    table = Analysis(portfolio, Study(spec=Spec(family="own-pd"), loss=loss)).overview().segments
    table = table[table["column"] == "region"]
    assert table[["kind", "segment"]].to_numpy().tolist() == [
        ["most risk", "North"],
        ["worsened", "North"],
    ]
    risk = 60 * 0.06 / (60 * 0.06 + 30 * 0.01)
    expected = {"loans": 20, "share": 2 / 3, "share_of_risk": risk, "pd": 0.06, "pd_before": 0.02}
    assert_columns(table, expected)


def test_the_watchlist_has_each_loans_figures_and_the_change_in_its_pd():
    loans = book().assign(pd_change=book()["pd"] - book(YEAR_BEFORE)["pd"])
    loans = loans.sort_values("expected_loss", ascending=False)
    table = analysis().watchlist()
    assert table["loan"].tolist() == loans.index.tolist()
    assert_columns(table, loans[["exposure", "ltv", "pd", "pd_change", "expected_loss"]])
    buckets = {0: "Current", 30: "1 month late", 60: "2 months late", 270: "In default"}
    assert table["arrears"].tolist() == loans["days_past_due"].map(buckets).tolist()


@pytest.mark.parametrize("region", ["North", "South"])
def test_a_segment_over_time_has_its_counts_yearly_rates_and_shares(region):
    quarters = range(8, 25)
    events = AT_RISK[AT_RISK["region"] == region].groupby("quarter")[["default", "prepaid"]]
    counts = events.sum().assign(at_risk=events.size())
    year = counts.rolling(4).sum()
    owing = OWING[OWING["region"] == region]
    owed = owing.groupby("quarter")["balance"].sum()

    def share(low, high):
        chosen = owing["days_past_due"].between(low, high)
        return (owing["balance"] * chosen).groupby(owing["quarter"]).sum() / owed

    expected = {
        "at_risk": counts["at_risk"],
        "defaults": counts["default"],
        "prepayments": counts["prepaid"],
        "default_rate": yearly(year["default"] / year["at_risk"]),
        "prepayment_rate": yearly(year["prepaid"] / year["at_risk"]),
        "loans": owing.groupby("quarter").size(),
        "exposure": owed,
        "share": owed / OWING.groupby("quarter")["balance"].sum(),
        "1_month_late": share(30, 30),
        "2_months_late": share(60, 60),
        "in_default": share(90, np.inf),
    }
    table = analysis().over_time("region").set_index(["segment", "period"]).loc[region]
    assert_columns(table.loc[quarters], pd.DataFrame(expected).loc[quarters])


def test_loans_three_months_late_have_their_own_share_under_a_later_threshold():
    days = {"current": 0, "three": 90, "five": 150, "six": 180}
    loans = (
        loan(name, 1, 2, days_past_due=[0, late], balance=100 + late).drop(columns="default")
        for name, late in days.items()
    )
    today = Analysis(read(*loans, default_after=180)).over_time().iloc[-1]
    assert_columns(today, {"3_months_late": (190 + 250) / 820, "in_default": 280 / 820})


def test_each_years_lending_has_its_first_qualities_and_a_yearly_early_default_rate():
    def vintage(rows):
        first = rows.groupby("id").first()
        lent = first["original_balance"]
        early = rows[rows["quarter"] - rows["origination"] <= 12]
        return {
            "loans": len(first),
            "amount_lent": lent.sum(),
            "ltv": by_amount(first["original_ltv"] / 100, lent),
            "interest_rate": by_amount(first["interest_rate"] / 100, lent),
            "score": by_amount(first["score"], lent),
            "defaults": rows["default"].sum(),
            "defaulted_so_far": rows["default"].sum() / len(first),
            "early_default_rate": yearly(early["default"].mean()),
        }

    years = AT_RISK.groupby(AT_RISK["origination"] // 4)
    assert_columns(analysis().new_lending(), pd.DataFrame(vintage(rows) for _, rows in years))


def test_migration_has_each_loan_in_its_cell_at_its_opening_balance():
    cells = {
        ("Current", "Current"): ["old", "sound", "no ltv", "slipped", "cured a year ago"],
        ("Current", "1 month late"): ["late"],
        ("Current", "In default"): ["defaulted"],
        ("Current", "Repaid"): ["repaid", "matured"],
        ("Current", "Left in default"): ["fell fast"],
        ("Current", "Left the file"): ["sold"],
        ("1 month late", "2 months late"): ["later"],
        ("2 months late", "Current"): ["caught up"],
        ("In default", "Current"): ["cured lately"],
        ("In default", "Left in default"): ["written off"],
        ("New loans", "Current"): ["new"],
    }
    owed = book(YEAR_BEFORE)["balance"].combine_first(book()["balance"])
    result = analysis().migration("arrears")
    assert {tuple(row[:2]): row[2:] for row in result.table.to_numpy().tolist()} == {
        cell: [len(names), owed[names].sum()] for cell, names in cells.items()
    }
    assert result.shares.loc["Current", "Repaid"] == pytest.approx(2 / 11)
    assert result.shares.loc["In default", "Current"] == pytest.approx(1 / 2)


def test_each_step_of_the_movement_has_its_loans_and_its_part_in_each_stage():
    then, now = book(YEAR_BEFORE), book()
    as_expected = book(jobless=5)

    def held(loans, names, amounts=None):
        amounts = loans["allowance"] if amounts is None else amounts
        sums = amounts[names].groupby(loans["stage"]).sum()
        return sums.reindex([1, 2, 3], fill_value=0).to_numpy()

    def released(*names):
        return -held(then, list(names)), len(names)

    followed = now.index.drop(["new", "defaulted", "cured lately"])
    moved = ["slipped", "late", "caught up", "cured a year ago", "cured lately"]
    # Last year's losses for today's stage. A loan that has cured had none, and takes today's.
    restaged = then["expected_loss"].reindex(now.index).where(now["stage"] == 1, then["whole_loss"])
    restaged["cured lately"] = now["allowance"]["cured lately"]
    steps = {
        "Allowance in quarter 20": (held(then, then.index), np.nan),
        "New loans": (held(now, ["new"]), 1),
        "Repaid loans": released("repaid", "matured"),
        "Defaults": (held(now, ["defaulted"]) - held(then, ["defaulted"]), 1),
        "Defaulted and left": released("fell fast"),
        "Write-offs": released("written off"),
        "Loans that left the file": released("sold"),
        "Moves between stages": (held(now, moved, restaged) - held(then, moved), 5),
        "Changes in the loans": (held(as_expected, followed) - held(now, followed, restaged), 8),
        "Changes in the economy": (held(now, followed) - held(as_expected, followed), 8),
        "Changes in the model": (np.zeros(3), 8),
        "Overlays": (np.zeros(3), 0),
        "Allowance in quarter 24": (held(now, now.index), np.nan),
    }
    expected = pd.DataFrame(
        [(*stages, stages.sum(), loans) for stages, loans in steps.values()],
        columns=[*STAGES, "total", "loans"],
    )
    result = analysis().movement()
    assert result.table["line"].tolist() == list(steps)
    assert_columns(result.table, expected, atol=1e-6)
    (warning,) = (note for note in result.notes if "defaulted and left" in note)
    assert (warning.severity, warning[:6]) == ("warning", "1 loan")
