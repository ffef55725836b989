"""A study without its loans."""

import json
from dataclasses import replace

import pandas as pd
import pytest

import riskcore
from riskcore import Analysis, BacktestPlan, LossAssumptions, RiskcoreError, Spec, Study
from tests.conftest import REFERENCE
from tests.pages.driver import Dashboard

STUDY = Study(
    spec=Spec(covariates=("score", "ltv", "unemployment")), plan=BacktestPlan(first_origin=30)
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Loans with telling ids and a finding that lists some, and two studies of them."""
    folder = tmp_path_factory.mktemp("review")
    rows = pd.read_csv(REFERENCE / "panel.csv").assign(balance=100_000.0)
    rows["id"] = "SECRET" + rows["id"].astype(str)
    rows.loc[rows.index < 200, "score"] = 9999
    rows.to_csv(folder / "loans.csv", index=False)
    analysis = Analysis(riskcore.read(folder / "loans.csv", REFERENCE / "macro.csv"), STUDY)
    assert any("SECRET" in note for note in analysis.carried_notes())
    for name, lgd in (("first", 0.2), ("second", 0.3)):
        saved = riskcore.with_results(analysis.with_choices(loss=LossAssumptions(lgd=lgd)), True)
        saved.save(folder / f"{name}.json")
    return folder


def test_a_study_keeps_its_results_and_no_loan(folder, run):
    assert "SECRET" not in (folder / "first.json").read_text()
    study = Study.load(folder / "first.json")
    files = (folder / "loans.csv", folder / "first.json", "--macro", REFERENCE / "macro.csv")
    printed = run("provisions", *files, "--json")
    assert study.results.totals["ifrs9"] == pytest.approx(printed["ifrs9"])
    assert list(study.results.years["Baseline"]) == [pytest.approx(row) for row in printed["years"]]
    assert any("9999" in warning for warning in study.results.warnings)
    said = run("review", folder / "first.json")
    for words in (
        "loans.csv",
        "Unemployment rises",
        "complete windows",
        "Impairment charge",
        "score",
    ):
        assert words.lower() in said.lower()


def test_two_studies_are_compared(folder, run):
    found = run("review", folder / "first.json", folder / "second.json", "--json")
    tables = found["tables"]["Differences"]
    assert [list(row.values()) for row in tables["What differs"]] == [
        ["Losses", "LGD", "0.2", "0.3"]
    ]
    changes = {(row["of"], row["figure"]): row["change"] for row in tables["What it does"]}
    assert changes["The book", "IFRS 9 allowance"] == changes["Severe", "Expected loss"] == "+50.0%"
    assert changes["Severe", "PD"] == ""
    assert tables["Estimates that differ"] == []


def test_results_that_no_longer_go_with_the_choices_are_flagged(folder):
    study = Study.load(folder / "first.json")

    def doubted(each):
        return any("were changed after" in note for note in riskcore.review(each)[0].notes)

    assert not doubted(study)
    assert doubted(replace(study, loss=LossAssumptions(lgd=0.1)))


@pytest.mark.parametrize("file", ["version_1/study.json", "version_2/auto.json"])
def test_an_older_study_shows_what_it_has(file, folder, run):
    found = run("review", REFERENCE / file, "--json")
    assert any("saved without results" in note for note in found["notes"])
    assert found["tables"]["Model"]["Fit"]
    assert "What differs" in run("review", REFERENCE / file, folder / "first.json")
    assert riskcore.review(Study())[2].answer == "The study holds no fitted model."


def test_a_study_is_recognised_where_data_is_expected(folder, run):
    for arguments in (["--study", folder / "first.json"], [folder / "first.json"]):
        assert "riskcore review" in run("forecast", *arguments, status=2)
    with pytest.raises(RiskcoreError, match="json is a study"):
        riskcore.read(folder / "loans.csv", folder / "first.json")


@pytest.mark.parametrize("box", ["Loan files", "Macro files (optional)", "Open a study"])
def test_a_study_alone_in_any_box_is_reviewed(monkeypatch, folder, box):
    page = Dashboard(monkeypatch).go("Data", "Study").upload(box, folder / "first.json")
    assert page.errors == []
    assert page.app.title[0].value == "Review"
    saved = json.loads((folder / "first.json").read_text())["results"]
    assert saved["data"] in page.text
    assert page.app.session_state["session"].study == Study()


def test_a_study_dropped_with_its_loans_opens_them(monkeypatch, folder):
    page = Dashboard(monkeypatch, files=[REFERENCE / "panel.csv"]).go("Data")
    page.upload("Macro files (optional)", REFERENCE / "macro.csv")
    page.upload("Loan files", folder / "loans.csv", folder / "first.json")
    page.press("Replace it")
    assert "A study is open" in page.app.success[0].value
    assert page.app.session_state["session"].study == Study.load(folder / "first.json")


def test_a_study_named_at_launch_without_loans_is_reviewed(monkeypatch, folder):
    page = Dashboard(monkeypatch, study=folder / "first.json").go("Overview")
    assert (page.errors, page.app.title[0].value) == ([], "Review")
    page.go("Review").upload("Studies", folder / "second.json")
    assert "The studies differ in 1 setting" in page.text
