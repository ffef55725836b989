"""On one study, a page, a command and the report give the same figures."""

import io

import numpy as np
import pytest
from openpyxl import load_workbook

import riskcore
from riskcore import BacktestPlan, LossAssumptions, Scenario, Shock, Spec, Study
from riskcore.report.formats import money, percent
from tests.conftest import SIMULATED
from tests.pages.driver import Dashboard

SLUMP = Scenario("Slump", (Shock("unemployment", 3), Shock("house_prices", -0.2, True)), weight=0.4)
STUDY = Study(
    spec=Spec(covariates=("credit_score", "current_ltv", "unemployment_rate"), baseline="log"),
    variants={"Score alone": Spec(covariates=("credit_score",), baseline="none")},
    scenario=SLUMP,
    scenarios=(Scenario(weight=0.6), SLUMP),
    loss=LossAssumptions(lgd_method="collateral", haircut=0.35),
    plan=BacktestPlan(first_origin="2021-01", weighting="balance"),
    backtest_horizon=6,
    seed=11,
)


@pytest.fixture(scope="module")
def study_file(tmp_path_factory):
    file = tmp_path_factory.mktemp("agreement") / "study.json"
    STUDY.with_fit(riskcore.read(SIMULATED)).save(file)
    return file


@pytest.fixture(scope="module")
def dashboard(study_file):
    with pytest.MonkeyPatch.context() as monkeypatch:
        yield Dashboard(monkeypatch, files=[SIMULATED], study=study_file)


@pytest.fixture
def command(run, study_file):
    return lambda *words: run(*words, SIMULATED, "--study", study_file, "--json")


@pytest.fixture(scope="module")
def workbook(study_file):
    file = study_file.with_name("report.xlsx")
    riskcore.write_report(riskcore.read(SIMULATED), Study.load(study_file), file)
    return load_workbook(io.BytesIO(file.read_bytes()))


def row(sheet, name):
    """The cells after a name, in the last row that starts with it."""
    rows = [cells for cells in sheet.iter_rows(values_only=True) if cells[0] == name]
    return [cell for cell in rows[-1][1:] if cell is not None]


def test_the_stressed_loss(dashboard, command, workbook):
    printed = command("forecast")
    assert printed["lifetime_expected_loss"] > 2 * printed["baseline"]["lifetime_expected_loss"]
    shown = dashboard.go("Scenarios").metrics
    assert shown["12-month PD"] == percent(printed["pd"])
    assert shown["Lifetime loss"] == money(printed["lifetime_expected_loss"])
    names = ("pd", "expected_loss", "lifetime_pd", "lifetime_expected_loss", "stress_loss_rate")
    assert row(workbook["Scenarios"], "Slump") == pytest.approx([printed[name] for name in names])


def test_allowances_and_capital(dashboard, command, workbook):
    printed = command("provisions")
    assert dashboard.go("Provisions").metrics["IFRS 9 allowance"] == money(printed["ifrs9"])
    assert dashboard.go("Provisions", "Capital").metrics["IRB capital"] == money(printed["capital"])
    sheet = workbook["Losses"]
    stages = [cells for cells in sheet.iter_rows(values_only=True) if cells[0] in (1, 2, 3)][:3]
    assert sum(cells[3] for cells in stages) == pytest.approx(printed["ifrs9"])
    book = next(line for line in printed["reconciliation"] if line["line"] == "The book")
    assert row(sheet, "The book") == pytest.approx([book["loans"], book["balance"]])
    assert f"IRB capital {money(printed['capital'])}" in sheet["A1"].value
    assert "Baseline 60%, Slump 40%" in sheet["A1"].value


def test_the_table_by_year(dashboard, command, workbook):
    printed = command("provisions")
    expected = [row["allowance"] for row in printed["years_by_scenario"]["Slump"]]
    shown = dashboard.go("Provisions", "By year").table("year_0").set_index("line")
    assert list(shown.loc["Allowance"]) == pytest.approx(expected)
    assert row(workbook["By year"], "Allowance") == pytest.approx(expected)
    calm = printed["years_by_scenario"]["Baseline"][3]["allowance"]
    assert printed["years"][3]["allowance"] == pytest.approx(0.6 * calm + 0.4 * expected[3])
    assert printed["years"][0]["allowance"] == pytest.approx(printed["ifrs9"])


def test_the_backtest_with_the_studys_kept_models(dashboard, command, workbook):
    printed = command("backtest", "--tests")
    errors = {each["model"]: each["error"] for each in printed["models"]}
    assert "Score alone" in errors
    table = dashboard.go("Backtests").table("error")
    assert dict(zip(table["model"], table["error"] / 100, strict=True)) == pytest.approx(errors)
    assert {name: row(workbook["Validation"], name)[0] for name in errors} == pytest.approx(errors)
    assert f"p = {printed['break']['p_value']:.2f}" in dashboard.go("Backtests", "Stability").text


def test_the_fan_chart_and_the_tail_follow_the_studys_seed(dashboard, command):
    printed = command("stress", "--paths", 100)
    first = printed["fan"][0]["series"]

    def upper_edge(result):
        return [each["highest"] for each in result["fan"] if each["series"] == first]

    charts = dashboard.go(
        "Scenarios", "Result", "The baseline's fans, and impulse responses"
    ).charts
    outer_band = next(traces[0] for traces in charts if len(traces) == 5)
    assert outer_band[:60] == pytest.approx(upper_edge(printed))
    assert not np.allclose(
        outer_band[:60], upper_edge(command("stress", "--paths", 20, "--seed", 0))
    )
    page = dashboard.go("Scenarios", "Range and tail", "Tail risk, and a reverse stress test").set(
        "number_input", "Paths", 100
    )
    risks = [each["value_at_risk"] for each in printed["distribution"]]
    assert list(page.table("value_at_risk")["value_at_risk"]) == pytest.approx(risks)


def test_one_loan_and_the_cohorts(dashboard, command):
    page = dashboard.go("Loan").set("selectbox", "Scenario", "Slump")
    assert page.metrics["Lifetime expected loss"] == money(
        command("loan")["lifetime_expected_loss"]
    )
    expected = f"12-month PD of {percent(command('cohorts')['pd'])}"
    assert (
        expected
        in dashboard.go("Models", "Cohort regression").set("selectbox", "Scenario", "Slump").text
    )
