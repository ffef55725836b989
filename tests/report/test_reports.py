"""The HTML report, the workbook and the script that reproduces them."""

import re
import runpy
from dataclasses import replace

import openpyxl
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

import riskcore
from riskcore import Scenario, Study
from riskcore.report import document
from riskcore.report.formats import as_csv, as_text
from riskcore.report.sections import Section
from riskcore.resources import SAMPLE
from tests.builders import random_loans
from tests.conftest import REFERENCE, SIMULATED
from tests.dashboard import CHROMIUM, QUIET

MARKUP = "</script><img src=x onerror=\"document.title='ran'\"><b>'''"
FORMULA = "=1+1"


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    rows = pd.read_csv(REFERENCE / "panel.csv").rename(columns={"score": FORMULA})
    rows.assign(balance=100_000.0).to_csv(folder / "<i>'loans.csv", index=False)
    macro = pd.read_csv(REFERENCE / "macro.csv").rename(columns={"unemployment": MARKUP})
    macro.to_csv(folder / "macro.csv", index=False)
    portfolio = riskcore.read(folder / "<i>'loans.csv", folder / "macro.csv")
    scenario = Scenario(MARKUP, shocks=(riskcore.Shock.parse("hpi=-20%"),))
    study = Study(spec=riskcore.Spec(covariates=(FORMULA, "ltv", MARKUP)), scenario=scenario)
    report = riskcore.write_report(portfolio, study, folder / "r.html", folder / "r.xlsx")
    return folder, report, study.project(portfolio)


def test_the_workbook_has_numbers_as_numbers_and_names_as_text(written):
    folder, report, baseline = written
    book = openpyxl.load_workbook(folder / "r.xlsx")
    assert book.sheetnames == ["Summary", *(section.title for section in report.sections)]
    cells = [cell for sheet in book for row in sheet.rows for cell in row]
    assert {cell.data_type for cell in cells if cell.value in (FORMULA, MARKUP)} == {"s"}
    assert not any(cell.data_type == "f" or cell.hyperlink for cell in cells)
    row = next(row for row in book["Scenarios"].rows if row[0].value == "Baseline")
    assert (row[1].value, row[1].number_format) == (pytest.approx(baseline.pd), "0.00%")
    assert row[2].value == pytest.approx(baseline.expected_loss)
    assert b"'=1+1" in as_csv(report.results[-1].tables["Information Value"])


@pytest.mark.skipif(CHROMIUM is None, reason="no Chromium on PATH")
def test_the_page_opens_offline_with_its_charts_and_every_warning(written):
    folder, report, _ = written
    requests = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)
        page = browser.new_page(offline=True)
        page.on("request", lambda request: requests.append(request.url))
        page.goto((folder / "r.html").as_uri())
        page.locator("figure .main-svg").last.wait_for()
        assert page.locator(".js-plotly-plot").count() == sum(
            len(s.figures) for s in [report.summary, *report.sections]
        )
        first_page = page.locator("#summary")
        assert first_page.locator("table").last.locator("tr").count() == 3
        assert report.verdict in first_page.inner_text()
        assert first_page.locator(".main-warning").all_inner_texts() == report.main_warnings
        assert "20% lower, reached over 1 quarter, for good" in page.inner_text("body")
        assert page.title() == report.title
        assert page.locator("img, b, i").count() == 0
        assert any(MARKUP in each for each in page.locator(".legendtext").all_text_contents())
        assert page.locator(".warning").all_inner_texts() == report.warnings != []
    assert len(requests) == 1


def test_the_script_gives_the_same_report(written, monkeypatch):
    folder, report, _ = written
    monkeypatch.chdir(folder)
    (folder / "script.py").write_text(report.sections[-1].code)
    runpy.run_path("script.py")
    assert (folder / "reproduced.html").read_bytes() == (folder / "r.html").read_bytes()


def test_a_section_that_the_data_cannot_support_says_why(run, tmp_path):
    last = random_loans().groupby("id").tail(1)
    last[["score", "default"]].to_csv(tmp_path / "loans.csv", index=False)
    result = run("report", tmp_path / "loans.csv", "--out", tmp_path / "r.xlsx", "--json")
    assert "AUC" in result["sections"]["Validation"]
    assert result["sections"]["Losses"] == "Not available."
    assert any("Projections need dates" in note for note in result["notes"])
    assert ".html or .xlsx" in run("report", "--out", tmp_path / "r.pdf", status=2)


@pytest.mark.skipif(CHROMIUM is None, reason="no Chromium on PATH")
def test_page_one_adds_up_and_twelve_pages_come_before_the_appendices(tmp_path):
    portfolio = riskcore.read(SIMULATED)
    scenarios = [
        replace(riskcore.preset(name, portfolio), weight=1)
        for name in ("Baseline", "Mild", "Severe")
    ]
    study = Study(
        spec=riskcore.Spec(covariates=("credit_score", "current_ltv", "unemployment_rate")),
        scenarios=tuple(scenarios),
        overlays=(riskcore.Overlay("Floods", 5000),),
        plan=riskcore.BacktestPlan(refit_every=200),
    )
    tables = riskcore.write_report(portfolio, study, tmp_path / "r.html").summary.tables
    analysis = riskcore.Analysis(portfolio, study)
    held = analysis.provisions()
    *steps, total = tables["From the baseline's loss to the allowance"]["allowance"]
    assert sum(steps) == pytest.approx(total) == held.ifrs9
    assert steps[0] == analysis.projection().expected_loss
    assert steps[-2:] == pytest.approx([held.stages["allowance"][2], 5000])
    before = analysis.with_view(riskcore.View("2023-12")).provisions().stages["allowance"]
    change = tables["The allowance by stage"]["Change since 2023-12"]
    assert list(change[:3]) == pytest.approx(list(held.stages["allowance"] - before))
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET).new_page()
        page.goto((tmp_path / "r.html").as_uri())
        page.locator("figure .main-svg").last.wait_for()
        page.add_style_tag(content="#appendices, #appendices ~ * { display: none }")
        assert len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) <= 12


def test_the_baselines_economy_is_printed_in_its_own_units_until_the_last_sale(sample):
    model = Section("Model")
    document._model(riskcore.Analysis(sample), model)
    printed = as_text(model.tables["The baseline's economy"]).set_index("Period")
    given = pd.read_csv(SAMPLE / "macro.csv")["unemployment_rate"]
    assert float(printed["Series unemployment_rate"]["2024-12"]) == given.iloc[-1]
    # The last default of the year is in 2025-12, and its house is sold 16 months later.
    assert (printed.index[0], printed.index[-1]) == ("2022-12", "2027-04")
