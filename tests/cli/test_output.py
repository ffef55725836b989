"""Commands write what was asked for, over nothing that matters, on any console."""

import os
import subprocess
import sys

import pandas as pd
import pytest

import riskcore
from tests.builders import random_loans

QUICK = ["--frequency", "month", "--covariates", "score"]


@pytest.fixture
def loans(tmp_path):
    (tmp_path / "in").mkdir()
    random_loans().to_csv(tmp_path / "in" / "loans.csv", index=False)
    return tmp_path / "in" / "loans.csv"


@pytest.mark.parametrize(
    ("command", "flag"),
    [
        ("forecast", "--out"),
        ("provisions", "--out"),
        ("inspect", "--out"),
        ("option", "--out"),
        ("fit", "--save"),
    ],
)
def test_an_input_is_never_overwritten(run, loans, tmp_path, command, flag):
    before = loans.read_bytes()
    os.link(loans, tmp_path / "twin.csv")
    for given, out in ((loans, loans), (loans.parent, loans), (loans, tmp_path / "twin.csv")):
        assert "input files" in run(command, given, flag, out, status=2)
    assert loans.read_bytes() == before


def test_nor_is_a_workbook_a_scenario_or_a_file_that_is_no_study(run, loans, tmp_path):
    book = tmp_path / "loans.xlsx"
    pd.read_csv(loans).head(300).to_excel(book, index=False)
    assert "input files" in run("report", book, "--out", book, status=2)
    with pytest.raises(riskcore.RiskcoreError, match="input files"):
        riskcore.write_report(riskcore.read(book), riskcore.Study(), book)
    assert "input files" in run("forecast", "--scenario", loans, "--out", loans, status=2)
    assert "not a study" in run("fit", book, "--save", loans, status=2)
    study = tmp_path / "study.json"
    run("fit", loans, *QUICK, "--save", study)
    run("fit", loans, "--study", study, "--baseline", "log", "--save", study)
    assert riskcore.Study.load(study).spec.baseline == "log"


def test_a_table_is_written_in_the_format_of_its_ending(run, loans, tmp_path):
    readers = {"csv": pd.read_csv, "xlsx": pd.read_excel, "parquet": pd.read_parquet}
    for ending, read in readers.items():
        out = tmp_path / f"each.{ending}"
        printed = run("forecast", loans, *QUICK, "--out", out, "--json")
        assert read(out)["expected_loss"].sum() == pytest.approx(printed["expected_loss"])
    assert ".xlsx" in run("forecast", loans, "--out", tmp_path / "each.xls", status=2)


@pytest.mark.parametrize(
    "arguments",
    [
        ["provisions", "--covariates", "dti", "--weight", "severe=0,3"],
        ["option", "--set", "months=1,20"],
        ["option", "--set", "months=12.5"],
    ],
)
def test_a_comma_or_a_fraction_is_not_added_up_or_cut_off(run, arguments):
    assert "number" in run(*arguments, status=2)


def test_a_legacy_console_and_escape_codes(tmp_path):
    name = "sc\u00f6re \u0141\u4e2d\x1b[2J\x1b]0;title\x07"
    random_loans().rename(columns={"score": name}).to_parquet(tmp_path / "loans.parquet")
    command = [sys.executable, "-m", "riskcore", "fit", tmp_path / "loans.parquet"]
    for more, status in (([], 0), (["--covariates", "nothing"], 2)):
        done = subprocess.run(
            [*command, *more], capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"}
        )
        printed = done.stdout + done.stderr
        assert done.returncode == status, printed
        assert b"sc\xf6re" in printed
        assert b"\x1b" not in printed
        assert b"\x07" not in printed


def test_help_lists_options_under_headings(run):
    sections = dict(
        part.split(":\n", 1) for part in run("forecast", "--help").split("\n\n") if ":\n" in part
    )
    assert "--macro " in sections["Reading the files"]
    assert "--shock " in sections["The scenario"]
    assert "--json" in sections["Options"]
    assert "--shock " not in sections["Options"]
