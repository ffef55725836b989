"""A saved study gives the same numbers, scores later files, and is refused if damaged."""

import json
from dataclasses import replace
from datetime import date

import pandas as pd
import polars as pl
import pytest

import riskcore
from riskcore import RiskcoreError, Spec, Study
from riskcore.data.digest import digest
from riskcore.models.families import family_titles
from riskcore.resources import SAMPLE
from tests.builders import says
from tests.conftest import REFERENCE

PANEL = [REFERENCE / "panel.csv", "--macro", REFERENCE / "macro.csv"]
VERSION_1 = REFERENCE / "version_1"


def forbid_fitting(monkeypatch):
    monkeypatch.setattr("riskcore.study.fit", lambda *_, **__: pytest.fail("it was refitted"))


@pytest.mark.parametrize("family", family_titles())
def test_every_family_is_saved_whole(family, panel, sample, monkeypatch):
    portfolio = sample if family in ("auto", "transition") else panel
    spec = Spec(family=family, classes=2)
    if portfolio is panel:
        spec = replace(spec, covariates=("score", "ltv", "kind"), shapes={"ltv": "bins"})
    model = riskcore.fit(portfolio, spec)
    text = Study().with_fit(portfolio, model).to_json()
    json.loads(text, parse_constant=pytest.fail)
    forbid_fitting(monkeypatch)
    study = Study.from_json(text)
    again = study.model_for(portfolio)
    pd.testing.assert_frame_equal(again.table, model.table, check_dtype=False)
    assert [(n, type(n)) for n in again.notes] == [(n, type(n)) for n in model.notes]
    assert study.project(portfolio).by_loan.equals(riskcore.project(model, portfolio).by_loan)
    assert "SIM-" not in text


def test_a_file_of_one_later_month_is_scored_without_refitting(monkeypatch):
    rows, macro = pl.read_parquet(SAMPLE / "loans.parquet"), SAMPLE / "macro.csv"
    last = rows["month"].max()
    earlier = riskcore.read(rows.filter(pl.col("month") < last), macro)
    spec = Spec(
        family="transition", covariates=("credit_score", "current_ltv", "unemployment_rate")
    )
    study = Study.from_json(Study(spec=spec).with_fit(earlier).to_json())
    forbid_fitting(monkeypatch)
    full, latest = (
        riskcore.read(each, macro, definitions=study.definitions)
        for each in (rows, rows.filter(pl.col("month") == last))
    )
    assert says(study.model_for(latest), "data differs")
    assert not says(study.model_for(earlier), "data differs")
    both = study.project(full).by_loan.merge(study.project(latest).by_loan, on="loan")
    assert len(both) == study.project(full).loans
    cured = rows.filter(pl.col("days_past_due") >= 90)["loan_id"].to_list()
    both = both[~both["loan"].isin(cured)]  # one month's file cannot tell of a past default
    for name in ("pd", "expected_loss"):
        assert both[f"{name}_y"].to_numpy() == pytest.approx(both[f"{name}_x"], rel=1e-4)
    fractions = rows.filter(pl.col("month") > date(2024, 1, 1)).with_columns(
        pl.col("current_ltv", "original_ltv") / 100
    )
    with pytest.raises(RiskcoreError, match="unit of LTV"):
        study.model_for(riskcore.read(fractions, macro))


def test_the_digest_ignores_order_and_sees_one_cell(panel):
    rows, macro = pd.read_csv(REFERENCE / "panel.csv"), REFERENCE / "macro.csv"
    assert digest(riskcore.read(rows.iloc[::-1, ::-1], macro)) == digest(panel)
    rows.loc[777, "score"] += 1
    assert digest(riskcore.read(rows, macro)) != digest(panel)


def test_commands_use_the_saved_model_until_told_to_refit(run, tmp_path):
    saved = tmp_path / "study.json"
    fitted = run("fit", *PANEL, "--covariates", "score", "--save", saved, "--json")
    assert run("fit", *PANEL, "--study", saved, "--json") == fitted
    fewer = [*PANEL, "--study", saved, "--filter", "score>=650", "--json"]
    assert run("fit", *fewer)["coefficients"] == fitted["coefficients"]
    assert "data differs" in run("screen", *fewer)["notes"][0]
    assert run("fit", *fewer, "--refit")["rows"] < fitted["rows"]


def test_version_1_files_open_and_give_the_numbers_they_were_saved_with(panel, monkeypatch):
    forbid_fitting(monkeypatch)
    study, stored = Study.load(VERSION_1 / "study.json"), riskcore.read(VERSION_1 / "store")
    expected = json.loads((VERSION_1 / "results.json").read_text())
    for portfolio in (panel, stored):
        assert not says(study.model_for(portfolio), "data differs")
        results = {s.name: study.project(portfolio, s).pd for s in study.compared_scenarios}
        assert results == pytest.approx(expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:-200], "damaged"),
        (lambda text: text.replace('"version": 1', '"version": 99'), "Upgrade riskcore"),
        (lambda text: text.replace('"estimates": [', '"estimates": [1,'), "not as it was saved"),
        (lambda text: text.replace('"default_after": 90', '"default_after": "x"'), "default_after"),
        (lambda text: text.replace('"seed"', '"sead"'), "sead"),
    ],
)
def test_a_damaged_or_newer_study_is_refused(change, message):
    with pytest.raises(RiskcoreError, match=message):
        Study.from_json(change((VERSION_1 / "study.json").read_text()))


@pytest.mark.parametrize("change", [{"follow": True}, {"policies": {"Ban": True}}])
def test_any_change_to_a_saved_scenario_is_compared_with_it(change):
    saved = riskcore.Scenario("Mine", (riskcore.Shock("unemployment", 2),), weight=3)
    at_rest = replace(saved, weight=1, shocks=(*saved.shocks, riskcore.Shock("gdp", 0)))
    for current, more in ((at_rest, []), (replace(saved, **change), ["Mine, changed"])):
        compared = Study(scenario=current, scenarios=(saved,)).compared_scenarios
        assert [each.name for each in compared] == ["Baseline", "Mine", *more]


def test_refits_leave_nothing_more_in_the_portfolio(sample, sample_model):
    before = len(sample.memory)
    riskcore.fit(sample, family="transition", covariates=["credit_score"])
    assert len(sample.memory) == before


def test_the_fixed_horizon_logit_is_fitted_at_the_horizon_it_is_judged_at(run, panel):
    options = ["--model", "fixed-horizon", "--covariates", "score", "--horizon", 3, "--json"]
    spec = Spec(family="fixed-horizon", covariates=("score",), horizon=3)
    expected = riskcore.compare(panel, {"it": spec}, horizon=3).table["brier"][0]
    assert run("compare", *PANEL, *options)["models"][0]["brier"] == pytest.approx(expected, 1e-9)


def test_a_studys_horizons_reach_the_commands_and_the_report(run, panel, tmp_path):
    spec, file = Spec(covariates=("score",)), tmp_path / "study.json"
    spec = replace(spec, train_until=panel.calendar.label(panel.periods[-8]))
    Study(spec=spec, backtest_horizon=2, screening_horizon=3).save(file)
    options = [*PANEL, "--study", file, "--json"]
    assert run("screen", *options)["horizon"] == 3
    tested = run("backtest", *options)
    assert tested["horizon"] == 2
    assert f"but none after {spec.train_until}" in " ".join(tested["notes"])
    sections = run("report", *options, "--out", tmp_path / "report.html")["sections"]
    assert sections["Validation"] == " ".join(tested["verdict"])
