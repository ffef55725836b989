"""Invented loans in the layouts of the textbooks' files: a numbered panel, and a cross-section."""

import numpy as np
import pandas as pd
import pytest

import riskcore
from riskcore import Analysis, RiskcoreError, Scenario, Shock, Spec, Study, Term
from tests.builders import random_loans, says
from tests.small_book import assert_columns

ROWS = random_loans(150, 12).query("period > id % 3")
PANEL = pd.DataFrame(
    {
        "id": ROWS["id"],
        "time": ROWS["period"] + 20,
        "orig_time": ROWS["origination"] + 20,
        "first_time": 21 + ROWS["id"] % 3,
        "mat_time": ROWS["origination"] + 140,
        "res_time": (ROWS["period"] + 22).where((ROWS["default"] == 1) & (ROWS["period"] < 6)),
        "balance_time": ROWS["balance"],
        "LTV_time": 60 + ROWS["id"] % 30 - ROWS["period"] / 2,
        "hpi_time": 100 + ROWS["period"],
        "gdp_time": 2 + np.cos(ROWS["period"]),
        "uer_time": 6 + np.sin(ROWS["period"]) / 2,
        "FICO_orig_time": ROWS["score"],
        "state_orig_time": (ROWS["id"] ** 0.5).map(lambda root: f"S{int(root):02}"),
        "default_time": ROWS["default"],
        "payoff_time": ROWS["prepaid"],
        "status_time": ROWS["default"] + 2 * ROWS["prepaid"],
    }
)
PANEL["lgd_time"] = PANEL["res_time"] * 0 + 0.5
PANEL["recovery_res"] = PANEL["lgd_time"] * PANEL["balance_time"]
STUDY = Study(
    spec=Spec(family="typed", coefficients={"Intercept": -4, "uer_time": 0.1}),
    loss=riskcore.LossAssumptions(lgd=0.4),
)


@pytest.fixture(scope="module")
def analysis():
    return Analysis(riskcore.read(PANEL), STUDY)


def test_counts_series_and_the_length_of_a_period_need_no_help(analysis):
    portfolio = analysis.portfolio
    counts = (portfolio.loans, portfolio.rows, portfolio.defaults, portfolio.prepayments)
    assert counts == (ROWS["id"].nunique(), len(ROWS), ROWS["default"].sum(), ROWS["prepaid"].sum())
    assert portfolio.calendar.frequency == "quarter"
    assert says(portfolio, "a typical loan runs for 120 of them")
    assert list(portfolio.economy.series) == ["hpi_time", "gdp_time", "uer_time"]
    screened = set(analysis.ranking().table["name"])
    assert "FICO_orig_time" in screened
    assert not screened & {"status_time", "res_time", "lgd_time", "recovery_res", "first_time"}


def test_defaults_that_the_file_drops_with_no_end_are_a_warning(analysis):
    dropped = PANEL.query("default_time == 1 and res_time.isna() and time < 32")["balance_time"]
    (note,) = (note for note in analysis.provisions().notes if "drops loans in default" in note)
    assert note.severity == "warning"
    assert f"{len(dropped)} loans that last owed {dropped.sum():,.0f}" in note


def test_beyond_eight_lines_over_time_the_smallest_segments_are_joined(analysis):
    sizes = PANEL["state_orig_time"].value_counts()
    found = analysis.over_time("state_orig_time").groupby("segment")["at_risk"].sum()
    assert found.to_dict() == sizes[:7].to_dict() | {"All others": sizes[7:].sum()}


def test_rare_levels_are_pooled_and_counted():
    states = PANEL["id"].map(lambda n: f"S{n}" if n < 3 else ["North", "South"][n % 2])
    portfolio = riskcore.read(PANEL.assign(state_orig_time=states))
    terms = (Term("state_orig_time", capped=True),)
    model = riskcore.fit(portfolio, covariates=terms, baseline="none", prepayment=False)
    assert says(model, "with 3 rare levels pooled")


def test_a_shock_to_a_numbered_vintage_reaches_the_loans_of_those_four_quarters(analysis):
    shocked = analysis.projection(Scenario(shocks=(Shock.parse("uer_time=3 if Vintage=12"),)))
    felt = shocked.by_loan["pd"] > analysis.projection().by_loan["pd"]
    loans = PANEL.query("time == 32 and status_time == 0 and 12 <= orig_time <= 15")["id"]
    assert set(shocked.by_loan["loan"][felt]) == set(loans.astype(str))


@pytest.mark.parametrize("kind", [int, "Y{}".format])
def test_a_column_called_vintage_leaves_the_years_of_lending_alone(kind):
    named = Analysis(riskcore.read(PANEL.assign(Vintage=(2000 + PANEL["id"] % 2).map(kind))))
    years = PANEL.groupby(PANEL["orig_time"] // 4)
    expected = {"loans": years["id"].nunique(), "defaults": years["default_time"].sum()}
    assert_columns(named.new_lending(), expected)
    assert named.over_time("Vintage")["defaults"].sum() == ROWS["default"].sum()
    assert named.cumulative_default("Vintage")["segment"][0] == "quarters 8 to 11"


def test_one_period_without_its_frequency_is_warned_of_and_has_no_movement():
    earlier, later = (Analysis(riskcore.read(PANEL.query(f"time == {n}")), STUDY) for n in (23, 24))
    assert says(later.strata("LTV_time"), "not over 12 months")
    with pytest.raises(RiskcoreError, match="give the frequency"):
        later.movement(earlier=earlier)


def test_a_cross_section_shows_each_segments_default_rate_with_the_blanks_last():
    loans = ROWS.groupby("id").last()
    jobs = np.array(["Office", "Sales", "Self", None])[loans.index % 4]
    file = pd.DataFrame({"BAD": loans["default"], "LOAN": loans["balance"], "JOB": jobs})
    study = Study(spec=Spec(covariates=("JOB",)), view=riskcore.View(where="LOAN>150000"))
    table = Analysis(riskcore.read(file), study).strata("JOB").table
    in_view = file.query("LOAN > 150000").groupby("JOB", dropna=False)["BAD"]
    fitted = file.groupby("JOB", dropna=False)["BAD"].mean()
    assert_columns(table, {"loans": in_view.size(), "default_rate": in_view.mean(), "pd": fitted})


def test_the_cohorts_command_gives_the_loan_level_pd_beside_its_own(run, tmp_path):
    PANEL.to_csv(tmp_path / "panel.csv", index=False)
    spec = Spec(family="typed", coefficients={"Intercept": -3})
    Study(spec=spec, cohorts=riskcore.CohortSpec(macro=())).save(tmp_path / "study.json")
    printed = run("cohorts", tmp_path / "panel.csv", "--study", tmp_path / "study.json", "--json")
    assert printed["loan_level_pd"] == pytest.approx(1 / (1 + np.exp(3)))


def test_a_movement_between_books_with_no_loan_in_default_counts_those_that_left(analysis):
    owing = PANEL.query("time == 28 and status_time == 0")["id"]
    later = PANEL[PANEL["id"].isin(owing)].query("time > 28")
    steps = analysis.movement().steps.set_index("step")["loans"]
    assert steps["Repaid loans"] == later["payoff_time"].sum()
    assert steps.filter(like="Default").sum() == later["default_time"].sum()
    assert steps["Defaulted and left"] >= later.query("time < 32")["default_time"].sum() > 0
