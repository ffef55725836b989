"""The command line, as a person and a program meet it."""

import subprocess
import sys

import pandas as pd
import pytest

import riskcore
from tests.conftest import REFERENCE, SIMULATED

PANEL = [REFERENCE / "panel.csv", "--macro", REFERENCE / "macro.csv"]


@pytest.mark.parametrize(
    "command",
    [
        *("inspect", "screen", "fit", "compare", "curves", "backtest", "forecast", "provisions"),
        *("cohorts", "option --set months=120", "loan"),
    ],
)
def test_plain_output_has_tables(run, command):
    """The JSON of each is held to the released keys."""
    assert "───" in run(*command.split(), *PANEL)


def test_fit_options_reach_the_model(run, from_r):
    options = "--model cloglog --covariates score,ltv,kind,unemployment --macro-lag 1"
    result = run("fit", *PANEL, *options.split(), "--baseline", "polynomial", "--json")
    assert result["log_likelihood"] == pytest.approx(from_r["cloglog"]["log_likelihood"])


def test_simulate_then_stress(run, tmp_path):
    run("simulate", "--loans", 2000, "--seed", 5, "--out", tmp_path)
    out = tmp_path / "each.csv"
    result = run("forecast", tmp_path, "--shock", "house_price_index=-30%", "--out", out, "--json")
    assert result["expected_loss"] > result["baseline"]["expected_loss"]
    assert pd.read_csv(out)["expected_loss"].sum() == pytest.approx(result["expected_loss"])
    assert any("simulated" in note for note in result["notes"])


def test_stress_and_provisions_on_simulated_loans(run):
    options = ["--scenario", "severe", "--paths", 20, "--target", 8e5, "--json"]
    result = run("stress", SIMULATED, *options)
    assert result["reverse"]["loss"] == pytest.approx(8e5, rel=1e-4)
    assert {"Baseline", "unemployment_rate", "house_price_index"} <= {
        step["driver"] for step in result["waterfall"]
    }
    weights = ["--weight", "baseline=0.7", "--weight", "severe=0.3"]
    quick = ["provisions", SIMULATED, "--covariates", "current_ltv", "--json"]
    assert run(*quick, *weights)["ifrs9"] > run(*quick)["ifrs9"]


def test_a_study_gives_the_librarys_numbers(run, panel, tmp_path):
    study = riskcore.Study(
        spec=riskcore.Spec(covariates=("score", riskcore.Term("unemployment", lag=2))),
        scenario=riskcore.Scenario("Slump", (riskcore.Shock("unemployment", 2, ramp=3),)),
    )
    study.save(tmp_path / "study.json")
    assert riskcore.Study.load(tmp_path / "study.json") == study
    expected = riskcore.project(riskcore.fit(panel, study.spec), panel, study.scenario)
    assert (
        run("forecast", *PANEL, "--study", tmp_path / "study.json", "--json")["pd"] == expected.pd
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["inspect", "nowhere.csv"], "nowhere.csv"),
        (["inspect", *PANEL, "--role", "id"], "ROLE=COLUMN"),
        (["inspect", *PANEL, "--role", "id=nope"], "'nope'"),
        (["inspect", *PANEL, "--frequency", "week"], "month, quarter, year"),
        (["inspect", *PANEL, "--study", REFERENCE / "values.json"], "not a riskcore study"),
        (["fit", *PANEL, "--covariates", "scor"], "Did you mean 'score'"),
        (["backtest", *PANEL, "--first-origin", "99"], "outside the data"),
        (["backtest", *PANEL, "--horizon", "0"], "horizon is 0"),
        (["forecast", *PANEL, "--shock", "hpi"], "SERIES=CHANGE"),
        (["forecast", *PANEL, "--shock", "oil=2"], "unemployment, hpi"),
        (["forecast", *PANEL, "--lgd", "40"], "fraction"),
        (["forecast", *PANEL, "--out", "/no/such/folder.csv"], "/no/such/folder.csv"),
        (["app", "--host", "0.0.0.0"], "--open-workshop"),
    ],
)
def test_mistakes_end_with_status_2_and_a_remedy(run, arguments, message):
    assert message in run(*arguments, status=2)


def test_help_loads_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "riskcore", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "forecast" in done.stdout
    assert "numpy" not in done.stderr
