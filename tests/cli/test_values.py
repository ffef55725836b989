"""What commands print of a few invented loans, against their rows."""

import pandas as pd
import pytest

from tests.small_book import AT_RISK, MACRO, ROWS, STUDY, active, assert_columns


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("small")
    ROWS.to_csv(folder / "loans.csv", index=False)
    MACRO.to_csv(folder / "macro.csv", index=False)
    STUDY.save(folder / "study.json")
    return folder


@pytest.fixture
def command(run, folder):
    data = [folder / "loans.csv", "--macro", folder / "macro.csv", "--frequency", "quarter"]
    return lambda name, *more: run(name, *data, "--study", folder / "study.json", "--json", *more)


def test_inspect_counts_the_rows_and_those_that_it_left_out(command):
    printed = command("inspect")
    counts = {"loans": 17, "rows": len(AT_RISK), "defaults": 5, "prepayments": 2}
    assert_columns(printed, counts | {"rows_read": len(ROWS), "first_period": 1, "last_period": 24})
    after = ROWS.drop(AT_RISK.index)["id"]
    findings = pd.DataFrame(printed["quality"]).set_index("finding")
    assert_columns(
        findings.loc["Rows after an exit"], {"rows": len(after), "loans": after.nunique()}
    )


def test_inspect_gives_each_series_span_and_last_value(run, tmp_path):
    dates = pd.period_range("2010Q1", periods=25, freq="Q")
    MACRO.assign(quarter=dates, hpi=range(100, 125)).to_csv(tmp_path / "macro.csv", index=False)
    printed = run("inspect", tmp_path / "macro.csv", "--json")["series"]
    assert [list(row.values()) for row in printed] == [
        ["unemployment", "unemployment", "rate", "2010Q1", "2016Q1", 0, 7],
        ["hpi", "house_prices", "index", "2010Q1", "2016Q1", 0, 124],
    ]


def test_forecast_lists_the_largest_losses_and_sets_the_baseline_beside_the_shock(command):
    printed = command("forecast", "--shock", "unemployment=3", "--ramp", 1)
    loans = active(jobless=10).sort_values("lifetime_expected_loss", ascending=False)
    names = ["exposure", "ltv", "pd", "lifetime_pd", "expected_loss", "lifetime_expected_loss"]
    assert_columns(pd.DataFrame(printed["largest"]), loans[names])
    assert printed["baseline"]["expected_loss"] == pytest.approx(active()["expected_loss"].sum())


def test_limits_takes_its_cap_and_its_start_from_the_options(command):
    printed = command("limits", "--cap", 72, "--since", 9, "--shock", "unemployment=3", "--ramp", 1)
    loans = active(jobless=10)
    over = (loans["original_ltv"] > 72) & (loans["origination"] >= 9)
    expected = {
        "lending_lost": loans["balance"][over].sum(),
        "stress_loss": loans["lifetime_expected_loss"][~over].sum(),
    }
    assert_columns(pd.DataFrame(printed["caps"]).set_index("cap").loc[72], expected)


def test_limits_is_stressed_by_a_severe_recession_unless_told_otherwise(command):
    assert command("limits")["scenario"] == "Severe"
