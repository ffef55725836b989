"""A saved study on later files: it keeps its model, its scenarios and its totals."""

import json
import os
from dataclasses import replace

import pandas as pd
import pytest

import riskcore
from riskcore import Analysis, RiskcoreError, Study
from riskcore.messages import Caution
from tests.conftest import SIMULATED

NAMED = ("credit_score", "current_ltv", "unemployment_rate")
APPROVAL = "Credit committee, 2022-01"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """The history to 2021 with its study, all of it, its last two years, and its last month."""
    folder = tmp_path_factory.mktemp("later")
    rows = pd.read_parquet(SIMULATED / "loans.parquet")
    month = pd.to_datetime(rows["month"])
    cuts = {
        "then": month < "2022",
        "all": month.notna(),
        "recent": month >= "2023",
        "last": month == month.max(),
    }
    for name, kept in cuts.items():
        rows[kept].to_parquet(folder / f"{name}.parquet")
    then = book(folder, "then")
    weighted = (riskcore.Scenario(weight=0.7), replace(riskcore.preset("Severe", then), weight=0.3))
    study = Study(
        spec=riskcore.Spec(family="transition", covariates=NAMED, recalibrate=True),
        scenarios=weighted,
        overlays=(riskcore.Overlay("Floods", 50_000),),
    )
    riskcore.with_results(Analysis(then, study)).save(folder / "study.json")
    return folder


def book(folder, name):
    study = folder / "study.json"
    definitions = Study.load(study).definitions if study.exists() else None
    return riskcore.read(
        folder / f"{name}.parquet", SIMULATED / "macro.csv", definitions=definitions
    )


def later(files, name="all", **choices):
    return Analysis(book(files, name), Study.load(files / "study.json")).with_choices(**choices)


def command(files, name="all", study="study.json"):
    return files / f"{name}.parquet", "--macro", SIMULATED / "macro.csv", "--study", files / study


def test_new_data_is_a_note_and_only_a_change_to_an_estimate_refits(files):
    saved = later(files, "recent")
    spec = saved.study.spec
    unfollowed = saved.with_choices(spec=replace(spec, recalibrate=False))
    pd.testing.assert_frame_equal(unfollowed.model().table, saved.study.fitted.model.table)
    assert unfollowed.projector().lgd is saved.study.fitted.lgd
    assert unfollowed.projection().pd == pytest.approx(saved.bridge()["pd"][0], rel=0.2)
    (note,) = (each for each in unfollowed.projection().notes if each.kind == "other data")
    assert not isinstance(note, Caution) and "as it was saved" in note
    refitted = saved.with_choices(spec=replace(spec, baseline="log"))
    (note,) = (each for each in refitted.model().notes if each.kind == "other data")
    assert isinstance(note, Caution) and "baseline. So PD and LGD are worked out anew" in note


def test_capital_and_the_allowance_do_not_depend_on_the_files_length(files):
    whole, recent, last = (later(files, name) for name in ("all", "recent", "last"))
    # What is left is from loans that cured before the file starts.
    for short, gap in ((recent, 0.03), (last, 0.05)):
        assert short.capital().capital == pytest.approx(whole.capital().capital, rel=gap)
        assert not [note for note in short.capital().notes if note.subject == "capital"]
    # The common factor takes their three later defaults for first ones, beside eight true ones.
    assert recent.provisions().ifrs9 == pytest.approx(whole.provisions().ifrs9, rel=0.06)
    as_saved = replace(whole.study.spec, recalibrate=False)
    short, long = (each.with_choices(spec=as_saved).provisions().ifrs9 for each in (recent, whole))
    assert short == pytest.approx(long, rel=0.005)
    assert [note for note in last.provisions().notes if note.subject == "cured loans"]


def test_series_that_end_a_quarter_early_are_carried_forward_by_the_baseline(files):
    study = Study.load(files / "study.json")
    macro = pd.read_csv(SIMULATED / "macro.csv")[:-3]
    late = riskcore.read(files / "last.parquet", macro, definitions=study.definitions)
    notes = [note for note in late.notes if "carries it forward" in note]
    assert notes and not any(isinstance(note, Caution) for note in notes)
    then = later(files).with_view(riskcore.View("2024-09")).projection().macro.head(3)
    carried = late.economy.table(late.periods[-1] - 2, late.periods[-1])
    assert carried[then.columns].to_numpy() == pytest.approx(then.to_numpy())
    on_time = later(files, "last").projection().pd
    assert Analysis(late, study).projection().pd == pytest.approx(on_time, rel=0.1)


def test_a_saved_scenario_is_the_same_shock_from_the_new_date(files):
    analysis = later(files)
    saved, fresh = analysis.study.scenarios[1], riskcore.preset("Severe", analysis.portfolio)
    assert saved.paths != fresh.paths
    loss = analysis.projection(fresh).lifetime_expected_loss
    assert analysis.projection(saved).lifetime_expected_loss == pytest.approx(loss)
    assert analysis.study.project(
        analysis.portfolio, saved
    ).lifetime_expected_loss == pytest.approx(loss)
    names = [
        each.name for each in analysis.study.with_stress(analysis.portfolio).compared_scenarios
    ]
    assert names == ["Baseline", "Severe"]


def test_the_movement_opens_at_the_saved_allowance(files, run):
    saved = Study.load(files / "study.json").results.totals["ifrs9"]
    moved = later(files).movement()
    steps = moved.steps.set_index("step")["change"]
    assert (moved.opening, moved.calendar.label(moved.start)) == (saved, "2021-12")
    assert steps["Overlays"] == 0 and steps["Changes in the model"] == pytest.approx(0, abs=1e-6)
    assert "Revised data or assumptions" not in steps

    options = (*command(files), "--weight", "Severe=50%", "--overlay", "Floods=80k", "--json")
    moved, held = run("movement", *options), run("provisions", *options)
    steps = {each["step"]: each["change"] for each in moved["steps"]}
    assert (moved["opening"], moved["closing"]) == pytest.approx((saved, held["ifrs9"]))
    assert steps["Overlays"] == pytest.approx(30_000) and steps["Revised data or assumptions"] > 0
    assert saved + sum(steps.values()) == pytest.approx(held["ifrs9"])
    written = run("report", *options, "--out", files / "report.html", "--save", files / "next.json")
    assert Study.load(files / "next.json").results.totals["ifrs9"] == pytest.approx(held["ifrs9"])
    assert written["sections"]["Validation"].startswith(("Keep the saved model", "Refit"))


def test_an_approval_labels_every_result_and_bars_a_refit(files, run):
    assert "--save" in run("fit", *command(files), "--approve", APPROVAL, status=2)
    run("fit", *command(files, "then"), "--approve", APPROVAL, "--save", files / "approved.json")
    approved = command(files, "recent", "approved.json")
    for name in ("forecast", "provisions", "loan", "inspect"):
        assert run(name, *approved, "--json")["approved"] == APPROVAL, name
    assert run("review", files / "approved.json", "--json")["approved"] == APPROVAL
    for change in (("--baseline", "log"), ("--lgd", "0.2")):
        assert "--refit" in run("forecast", *approved, *change, status=2)
    assert run("forecast", *approved, "--baseline", "log", "--refit", "--json")["approved"] is None


def test_the_saved_model_is_tested_as_it_was_saved(files, run):
    found = run("backtest", *command(files), "--as-saved", "--json")
    assert {each["trained_until"] for each in found["windows"]} == {"2021-12"}
    then = book(files, "then")
    at_risk = Analysis(replace(then, workouts=()), Study.load(files / "study.json")).projection()
    assert found["windows"][0]["loans"] == at_risk.loans
    assert found["windows"][0]["predicted"] == pytest.approx(at_risk.pd, rel=1e-4)
    assert [each["check"] for each in found["checks"]][:3] == ["Defaults", "Losses", "Ranking"]
    assert not found["should_refit"] and "saved model, never refitted" in found["verdict"][1]
    assert "nothing later" in run("backtest", *command(files, "then"), "--as-saved", status=2)


def test_a_saved_model_that_misses_a_rise_in_defaults_is_to_be_refitted(files):
    rows = pd.read_parquet(files / "all.parquet")
    struck = rows["loan_id"].str[-1].isin(["0", "1"]) & (pd.to_datetime(rows["month"]) == "2024-06")
    rows.loc[struck, "days_past_due"] = 90
    study = Study.load(files / "study.json")
    found = Analysis(riskcore.read(rows, SIMULATED / "macro.csv"), study).monitoring()
    assert found.should_refit and found.checks["light"][0] == "red"


def test_a_save_that_fails_leaves_the_earlier_file(tmp_path, monkeypatch):
    file = tmp_path / "study.json"
    Study(seed=1).save(file)

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(RiskcoreError, match="No space left"):
        Study(seed=2).save(file)
    assert Study.load(file).seed == 1 and list(tmp_path.iterdir()) == [file]


def test_an_edit_or_damage_is_found_and_placed(files):
    text = (files / "study.json").read_text()

    def edited(change):
        content = json.loads(text)
        change(content)
        return Study.from_json(json.dumps(content))

    def doubts(study):
        return [note for note in riskcore.review(study)[0].notes if "edited" in note]

    assert not doubts(Study.from_json(text))
    assert doubts(edited(lambda each: each["results"]["totals"].update(ifrs9=1.0)))
    assert doubts(edited(lambda each: each["results"].update(warnings=[])))
    assert doubts(edited(lambda each: each["results"]["years"].update(Severe=[])))
    assert doubts(edited(lambda each: each["results"].update(scenarios={}, totals={}, paths={})))
    with pytest.raises(RiskcoreError, match="not as it was saved, in 'lgd'"):
        edited(lambda each: each["fitted"]["lgd"].update(level=0.1))
    with pytest.raises(RiskcoreError, match=r"damaged at line \d+, column"):
        Study.from_json(text[:5000])
