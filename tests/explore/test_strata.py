"""Views and stratifications, against a plain group-by of the file."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import riskcore
from riskcore import Analysis, RiskcoreError, Rule, Scenario, Spec, Study, View
from tests.builders import says
from tests.conftest import SIMULATED
from tests.explore.conftest import SPEC

LTV_EDGES = [-np.inf, 50, 60, 70, 80, 90, 100, np.inf]
TERMS = ["--covariates", ",".join(SPEC.covariates), "--baseline", "log"]


def book(rows, period="2024-12"):
    return rows[(rows["period"] == period) & rows["exit"].isna()]


@pytest.mark.parametrize("period", ["2024-12", "2016-03"])
def test_a_stratification_equals_a_group_by(analysis, rows, period):
    loans = book(rows, period)
    groups = loans.groupby(pd.cut(loans["current_ltv"], LTV_EDGES), observed=True)
    table = analysis.with_view(View(period)).strata("current_ltv").table
    assert table["loans"].tolist() == groups.size().tolist()
    assert_allclose(table["exposure"], groups["balance"].sum())
    assert_allclose(table["share"], groups["balance"].sum() / loans["balance"].sum())

    def weighted(values):
        known = values.notna() * loans["balance"]
        sums = pd.DataFrame({"x": values * known, "w": known}).groupby(groups.ngroup()).sum()
        return sums["x"] / sums["w"]

    age = pd.Period(period) - pd.to_datetime(loans["origination_month"]).dt.to_period("M")
    assert_allclose(table["ltv"], weighted(loans["current_ltv"] / 100), rtol=1e-6)
    assert_allclose(table["interest_rate"], weighted(loans["interest_rate"] / 100))
    assert_allclose(table["score"], weighted(loans["credit_score"]))
    assert_allclose(table["age_in_years"], weighted(age.map(lambda gap: gap.n / 12)))
    assert_allclose(
        table["late_share"] + table["defaulted_share"], weighted((loans["days_past_due"] > 0) * 1)
    )


def test_two_columns_equal_a_cross_table(analysis, rows):
    table = analysis.strata("Vintage", "region").table
    expected = book(rows).groupby(["vintage", "region"])["balance"].sum()
    assert table["Vintage"].astype(int).tolist() == expected.index.get_level_values(0).tolist()
    assert table["region"].tolist() == expected.index.get_level_values(1).tolist()
    assert_allclose(table["exposure"], expected)


def test_every_columns_segments_add_up_to_the_other_results(analysis):
    severe = riskcore.preset("Severe", analysis.portfolio)
    held = analysis.provisions()
    stressed = analysis.with_choices(scenarios=(severe,)).provisions().cecl
    for name in analysis.columns():
        result = analysis.strata(name, stress=severe)
        sums = result.table[
            ["loans", "exposure", "expected_loss", "allowance", "stressed_loss"]
        ].sum()
        whole = [len(held.by_loan), held.stages["exposure"].sum()]
        assert_allclose(sums, [*whole, analysis.projection().expected_loss, held.ifrs9, stressed])
        assert_allclose(sums, result.total[sums.index])
        assert result.total["pd"] == pytest.approx(analysis.projection().pd)


@pytest.mark.parametrize("name", ["current_ltv", "dti", "Vintage", "region", "Grade", "Stage"])
def test_a_segments_rules_give_that_segment_on_every_result(analysis, name):
    result = analysis.strata(name)
    (bands,) = result.bands
    for row in result.table[result.table["pd"].notna()].iloc[[0, -1]].to_dict("records"):
        view = View(where=[str(rule) for rule in bands.rules(row[name])])
        narrow = analysis.with_view(view)
        assert narrow.loans_in_view()[0] == row["loans"]
        assert narrow.projection().pd == pytest.approx(row["pd"])
        assert narrow.projection().expected_loss == pytest.approx(row["expected_loss"])
        assert narrow.provisions().ifrs9 == pytest.approx(row["allowance"])
        assert narrow.reconciliation().set_index("line")["loans"]["In view"] == row["loans"]
        assert narrow.projection().notes[0].kind == "view"


def test_capital_adds_up_over_views(analysis):
    parts = (analysis.with_view(View(where=f"occupancy={each}")) for each in ("Owner", "Investor"))
    assert sum(each.capital().capital for each in parts) == pytest.approx(
        analysis.capital().capital
    )


def test_a_view_never_refits(analysis, monkeypatch):
    study = Study(spec=SPEC, plan=riskcore.BacktestPlan(first_origin="2020-01"))
    whole = analysis.with_study(study)
    everything = whole.backtest().windows.set_index("origin")
    whole.projection()
    for module in ("riskcore.study.fit", "riskcore.validation.backtests.fit_model"):
        monkeypatch.setattr(module, lambda *_, **__: pytest.fail("it was refitted"))
    monkeypatch.setattr("riskcore.forecast.projection.fit_lgd", lambda *_: pytest.fail("LGD"))
    parts = []
    for rule in ("current_ltv>60", "current_ltv<=60"):
        narrow = whole.with_view(View("2023-06", [rule]))
        narrow.provisions()
        narrow.curves()
        parts.append(narrow.backtest().windows.set_index("origin"))
    assert parts[0].index[-1] == "2023-06"
    for figure in ("predicted", "observed"):
        total = sum(each[figure] * each["loans"] for each in parts).dropna()
        assert_allclose(total, (everything[figure] * everything["loans"])[total.index], rtol=1e-6)


def test_an_earlier_date_is_the_file_cut_there_under_the_same_model(analysis, rows):
    view = analysis.with_view(View("2016"))
    file = pd.read_parquet(SIMULATED / "loans.parquet")[rows["period"] <= "2016-12"]
    cut = riskcore.read(file, SIMULATED / "macro.csv")
    then = Analysis(cut, analysis.fitted_study())
    assert view.provisions().ifrs9 == pytest.approx(then.provisions().ifrs9)
    severe = (riskcore.preset("Severe", each) for each in (analysis.portfolio, cut))
    assert view.projection(next(severe)).pd == pytest.approx(then.projection(next(severe)).pd)


def test_curves_of_a_view_are_those_of_its_segment(analysis):
    by_segment = analysis.curves("occupancy").query("segment == 'Investor'")
    alone = analysis.with_view(View(where="occupancy=investor")).curves()
    columns = ["age", "at_risk", "cumulative_default", "fitted_cumulative_default"]
    assert_allclose(alone[columns], by_segment[columns])


def test_bands_are_round_and_can_be_edited(analysis):
    assert analysis.bands("current_ltv").edges == (50, 60, 70, 80, 90, 100)
    assert all(edge % 25 == 0 for edge in analysis.bands("credit_score").edges)
    own = analysis.with_choices(bands={"credit_score": (700, 640)})
    labels = own.strata("credit_score").table["credit_score"].tolist()
    assert labels[:3] == ["up to 640", "over 640 to 700", "over 700"]


def test_ltv_in_fractions_gives_the_same_table(analysis):
    file = pd.read_parquet(SIMULATED / "loans.parquet")
    file[["current_ltv", "original_ltv"]] = (file[["current_ltv", "original_ltv"]] / 100).round(5)
    other = Analysis(riskcore.read(file, SIMULATED / "macro.csv"), analysis.study)
    columns = ["loans", "ltv", "pd", "expected_loss"]
    one, two = (each.strata("current_ltv").table[columns] for each in (analysis, other))
    assert_allclose(one, two, rtol=1e-4)


def test_a_rule_on_origination_takes_dates(analysis, rows):
    def loans(rule):
        return analysis.with_view(View(where=rule)).loans_in_view()[0]

    made = pd.to_datetime(book(rows)["origination_month"])
    assert loans("origination_month=2020") == loans("Vintage=2020") == (made.dt.year == 2020).sum()
    assert loans("origination_month>2020") == (made.dt.year > 2020).sum()
    assert loans("origination_month>=2020-07") == (made >= "2020-07").sum()


@pytest.mark.parametrize(
    ("view", "words"),
    [
        ({"where": "regoin=North"}, "Did you mean 'region'"),
        ({"where": "region=Nroth"}, "Did you mean 'North'"),
        ({"where": "region>3"}, "holds text"),
        ({"where": "dti>high"}, "high"),
        ({"where": "dti>1,5"}, "without commas"),
        ({"where": "dti>1,000"}, "meets dti>1000"),
        ({"where": "dti!=3"}, "not a rule"),
        ({"where": "dti>500"}, "No loan on the book in 2024-12 meets"),
        ({"as_of": "1990-01"}, "outside the data"),
    ],
)
def test_a_view_that_cannot_be_meant_is_refused(analysis, view, words):
    with pytest.raises(RiskcoreError, match=words):
        analysis.with_view(View(**view)).strata("region")


words = st.text(min_size=1).map(str.strip).filter(lambda text: text and text.isprintable())


@given(words, st.lists(words, min_size=1, max_size=3))
def test_any_rule_comes_back_from_its_text_and_from_a_study(column, values):
    rule = Rule(column, "=", values)
    assert Rule.parse(str(rule)) == rule
    study = Study(view=View("2010", [rule]), bands={column: (1.0, 2.5)})
    assert Study.from_json(study.to_json()) == study


def test_a_click_never_widens_a_view():
    view = View(where=["ltv>75", "ltv<=95"]).within(Rule("ltv", ">", "70"), Rule("ltv", "<=", "80"))
    assert set(map(str, view.where)) == {"ltv>75", "ltv<=80"}


def test_overlays_belong_to_the_whole_book_today(analysis):
    with_overlay = analysis.with_choices(overlays=(riskcore.Overlay("Floods", 1000),))
    for view in (View("2020"), View(where="region=North")):
        held = with_overlay.with_view(view).provisions()
        assert held.ifrs9 == analysis.with_view(view).provisions().ifrs9
        assert says(held, "Overlays belong")


def test_the_overview_compares_with_a_year_before(analysis):
    result = analysis.overview()
    before = analysis.with_view(View("2023-12"))
    assert result.before["pd"] == pytest.approx(before.projection().pd)
    assert result.before["default_rate"] == pytest.approx(before.history()["default_rate"].iloc[-1])
    assert result.now["lifetime_expected_loss"] == pytest.approx(
        analysis.projection().lifetime_expected_loss
    )
    for row in result.segments.itertuples():
        narrow = analysis.with_view(View(where=row.rules)).overview()
        assert (narrow.now["loans"], narrow.now["pd"]) == (row.loans, pytest.approx(row.pd))
        assert row.share_of_risk > row.share or row.pd >= 1.1 * row.pd_before


@pytest.mark.parametrize("rule", ["current_ltv>80", "Loan state=late", "occupancy=Investor"])
def test_a_views_headline_default_rate_is_that_of_its_history(analysis, rule):
    worst = analysis.history().sort_values("default_rate", ascending=False)["period"].iloc[0]
    narrow = analysis.with_view(View(worst, [rule]))
    rates = narrow.history()["default_rate"]
    result = narrow.overview()
    assert rates.iloc[-1] > 0
    assert result.now["default_rate"] == pytest.approx(rates.iloc[-1])
    assert result.before["default_rate"] == pytest.approx(rates.iloc[-13], nan_ok=True)


def test_the_watchlist_has_each_loans_figures_and_reasons(analysis):
    table = analysis.watchlist()
    first = table.iloc[0]
    assert table["expected_loss"].dropna().is_monotonic_decreasing
    assert first["pd"] == pytest.approx(analysis.loan(first["loan"]).pd)
    before = analysis.with_view(View("2023-12")).projection().by_loan.set_index("loan")["pd"]
    known = table.dropna(subset="pd_change")
    assert_allclose(known["pd"] - known["pd_change"], before[known["loan"]])
    scores = analysis.snapshot().loans.set_index("loan")["score"][table["loan"]].to_numpy()
    blamed = table["reasons"].str.contains("credit_score \\d")
    assert scores[blamed].max() < np.nanmean(scores)
    late = table["arrears"] == "1 month late"
    assert table["reasons"][late].str.startswith("1 month late").all()


def test_a_file_of_one_period_gets_what_it_can_support(analysis, rows):
    file = pd.read_parquet(SIMULATED / "loans.parquet")[rows["period"] == "2024-12"]
    month = riskcore.read(
        file[file["days_past_due"] < 90], SIMULATED / "macro.csv", frequency="month"
    )
    bare = Analysis(month).strata("region")
    assert "pd" not in bare.table
    assert says(bare, "no PDs")
    assert bare.total["exposure"] == book(rows).query("days_past_due < 90")["balance"].sum()
    assert Analysis(month).overview().before is None
    assert "pd" not in Analysis(month).watchlist()
    assert Analysis(month, analysis.fitted_study()).strata("region").total["pd"] > 0
    with pytest.raises(RiskcoreError, match="no period before"):
        Analysis(month).movement()


def test_a_file_with_no_dates_shows_its_default_rates(real_data):
    file = real_data / "cross_section" / "hmeq.csv"
    whole = Analysis(riskcore.read(file), Study(view=View(where="LOAN>10000")))
    table = whole.strata("JOB").table
    expected = pd.read_csv(file).query("LOAN > 10000").groupby("JOB", dropna=False)["BAD"]
    assert table["loans"].tolist() == expected.size().tolist()
    assert_allclose(table["default_rate"], expected.mean())
    assert len(whole.overview().segments)


def test_the_real_panel_equals_a_group_by(real, real_file):
    file = pd.read_csv(real_file).drop_duplicates()
    owed = file.query("time == 32 and payoff_time == 0 and investor_orig_time == 1")
    view = Study(spec=Spec(covariates=("LTV_time",)), view=View(32, ["investor_orig_time=yes"]))
    table = Analysis(real, view).strata("state_orig_time").table
    assert_allclose(
        table["exposure"], owed.groupby("state_orig_time", dropna=False)["balance_time"].sum()
    )


def test_the_command_gives_the_rows_and_the_other_commands_take_the_view(run, analysis):
    view = ["--where", "occupancy=Investor", "--as-of", "2016-03", "--json"]
    for scenario in ([], ["--scenario", "severe"]):
        found = run("explore", SIMULATED, *TERMS, "--by", "region", "--by", "dti", *view, *scenario)
        forecast = run("forecast", SIMULATED, *TERMS, *view, *scenario)
        table = pd.DataFrame(found["rows"])
        assert {"region", "dti", "loans", "exposure", "pd", "expected_loss"} <= set(table)
        assert table["expected_loss"].sum() == pytest.approx(forecast["expected_loss"])
        assert "occupancy = Investor, as of 2016-03" in forecast["notes"][0]
    more = ["--over-time", "--new-lending", "--migration", "stage", "--from", "2015"]
    assert {"over_time", "new_lending", "migration"} <= run(
        "explore", SIMULATED, *TERMS, *view, *more
    ).keys()
    assert Scenario().name == run("explore", SIMULATED, *TERMS, "--json")["scenario"]
