"""The compiled loop, and a loan's workbook, each give what the general path gives."""

import os
import shutil
import subprocess
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import riskcore
from riskcore import Analysis, LossAssumptions, Scenario, Shock, Spec, Study, Term
from riskcore.forecast import compiling, engine
from riskcore.forecast.projection import loan_ids
from riskcore.report.loan_workbook import loan_workbook

NAMED = ("credit_score", "current_ltv", "region", "unemployment_rate", "Rate incentive")
STUDIES = {
    "automatic": Study(),
    "logit": Study(spec=Spec(covariates=(*NAMED, "Payment shock", "balance"), recalibrate=True)),
    "shapes": Study(
        spec=Spec(
            family="cloglog",
            covariates=(
                *NAMED[:3],
                Term("house_price_index (yearly growth)", 2),
                Term("balance", 3),
                "dti",
            ),
            shapes={"current_ltv": "segments", "credit_score": "bins"},
            interactions=(("current_ltv", "dti"),),
            baseline="polynomial",
            standardise=True,
        ),
        loss=LossAssumptions(lgd_method="collateral", discount_rate=0.04, cure_rate=0.1),
    ),
    "constant": Study(
        spec=Spec(
            family="transition", covariates=NAMED[:2], transition_link="cloglog", baseline="log"
        ),
        loss=LossAssumptions(lgd=0.3, exposure="instalments"),
    ),
}


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    """With contracts of every kind, cured loans, and house prices that differ by region."""
    folder = riskcore.simulate(tmp_path_factory.mktemp("book"), loans=3000, contracts=0.6, seed=3)
    rows = pd.read_parquet(folder / "loans.parquet")
    months = sorted(rows["month"].unique())
    lasting = rows["loan_id"][rows["month"] == months[-1]].head(25)
    rows.loc[rows["loan_id"].isin(lasting) & (rows["month"] == months[-8]), "days_past_due"] = 90
    portfolio = riskcore.read(rows, folder / "macro.csv")
    national = portfolio.economy.series["house_price_index"]
    regions = tuple(portfolio.levels("region")[1:])
    walks = np.random.default_rng(0).normal(0, 0.01, (len(regions) + 1, national.values.shape[1]))
    values = national.values * np.exp(walks.cumsum(1))
    regional = replace(national, values=values, regions=regions, by="region")
    series = portfolio.economy.series | {"house_price_index": regional}
    return replace(portfolio, economy=replace(portfolio.economy, series=series))


@cache
def fitted(book, name):
    return STUDIES[name].with_fit(book)


def stress(book, fall=0.2, rise=3.0, local=0.15, ramp=12):
    north = riskcore.Rule("region", "=", (book.levels("region")[1],))
    shocks = (
        Shock("house_prices", -fall, True, ramp),
        Shock("market_rate", rise, ramp=ramp, hold=24, fade=12),
        Shock("house_prices", -local, True, where=north),
    )
    return Scenario("Stress", shocks)


@pytest.mark.parametrize("name", STUDIES)
@settings(max_examples=2, derandomize=True, deadline=None)
@given(st.floats(0.01, 0.5), st.floats(-2, 6), st.floats(0.01, 0.3), st.integers(1, 30))
def test_the_compiled_loop_equals_the_general_path(book, name, fall, rise, local, ramp):
    scenario = stress(book, fall, rise, local, ramp)

    def results(tabled):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(engine, "_LEAST_CELLS_TABLED", 0 if tabled else np.inf)
            analysis = Analysis(book, fitted(book, name))
            projection = analysis.projection(scenario)
            found = [projection.by_loan, projection.term_structure, analysis.provisions().by_loan]
            projector = analysis.projector()
            assert bool(projector.loans[0].tables(projector.baseline)) == tabled
        return [each.select_dtypes("number") for each in found]

    for ours, theirs in zip(results(True), results(False), strict=True):
        assert_allclose(ours, theirs, rtol=2e-5, atol=1e-9)


def test_while_it_is_compiled_the_general_path_answers(book, monkeypatch):
    monkeypatch.setattr(compiling._under_way, "is_set", lambda: True)
    projector = Analysis(book, fitted(book, "logit")).projector()
    assert projector.project().pd > 0 and projector.loans[0].tables(projector.baseline) is None


def test_a_function_is_compiled_where_no_cache_can_be_written(tmp_path):
    """numba finds no folder for a function that has no file, as in a read-only install."""
    code = (
        "from riskcore.forecast.loop import _compiled\n"
        "exec(compile('def twice(x): return 2 * x', 'nowhere', 'exec'))\n"
        "assert _compiled('f8(f8)')(twice)(2) == 4"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def chosen_loans(book):
    """An adjustable, an interest-only, a balloon, a late and a cured loan."""
    today, cured = (each.today for each in Analysis(book, fitted(book, "logit")).projector().loans)
    marks = {
        "__first_reset": today.optional("__first_reset") > 0,
        "__interest_only": today.optional("__interest_only") > today.own("__age"),
        "__balloon": today.optional("__balloon") > 0,
        "late": today.own("Months late") >= 1,
    }
    return [*(loan_ids(today)[mark][0] for mark in marks.values()), loan_ids(cured)[0]]


def recalculated(folder):
    """By file name, each result by LibreOffice's working of the formulas, and by riskcore."""
    if not shutil.which("soffice") and not os.environ.get("CI"):
        pytest.skip("LibreOffice is not installed")
    out = folder / "out"
    command = ["soffice", f"-env:UserInstallation={(folder / 'profile').as_uri()}", "--headless"]
    command += ["--convert-to", "csv:Text - txt - csv (StarCalc):44,34,76,1,,0,false,true,false"]
    subprocess.run(
        [*command, "--outdir", out, *folder.glob("*.xlsx")], check=True, capture_output=True
    )
    found = {}
    for file in out.iterdir():
        lines = file.read_text().replace("%", "e-2").splitlines()[3:7]
        rows = [line.split(",") for line in lines if line[0] != ","]
        found[file.stem] = np.array([row[1:3] for row in rows], float).T
    return found


def test_a_workbooks_formulas_give_our_figures_and_follow_a_change(book, tmp_path):
    loans = chosen_loans(book)
    cases = [(name, loan) for name in ("automatic", "logit") for loan in loans]
    cases += [("shapes", loans[0]), ("shapes", None), ("constant", loans[3])]
    analyses = {name: Analysis(book, fitted(book, name)) for name in STUDIES}
    for place, (name, loan) in enumerate(cases):
        content = loan_workbook(analyses[name].loan(loan, stress(book)))
        (tmp_path / f"{place}.xlsx").write_bytes(content)
    rows = book.partitions[0].table().select("credit_score", "dti").to_pandas()[::40]
    cross_section = riskcore.read(rows.assign(default=(rows["dti"] > 30) & (rows.index % 3 == 0)))
    (tmp_path / "score.xlsx").write_bytes(loan_workbook(Analysis(cross_section).loan_score("7")))

    changed = openpyxl.load_workbook(tmp_path / "0.xlsx")
    (cell,) = (row[1] for row in changed["Loan"].rows if row[0].value == "current_ltv")
    cell.value = 115
    changed.save(tmp_path / "changed.xlsx")
    found = recalculated(tmp_path)
    assert len(found) == len(cases) + 2
    by_formulas, before = found.pop("changed")
    ours = analyses["automatic"].loan(loans[0], stress(book), {"current_ltv": 115})
    assert by_formulas[-1] == pytest.approx(ours.lifetime_expected_loss, rel=1e-6)
    assert by_formulas[-1] > 1.5 * before[-1]
    for name, (by_formulas, ours) in found.items():
        assert_allclose(by_formulas, ours, rtol=1e-6, err_msg=name)


def test_another_family_gets_values_and_says_so(book, tmp_path):
    result = Analysis(book, Study(spec=Spec(family="weibull", covariates=NAMED[:2]))).loan()
    (tmp_path / "loan.xlsx").write_bytes(loan_workbook(result))
    cells = [cell for row in openpyxl.load_workbook(tmp_path / "loan.xlsx").active for cell in row]
    assert any(str(cell.value).startswith("These are values") for cell in cells)
    assert any(cell.value == pytest.approx(result.lifetime_pd) for cell in cells)


@pytest.mark.parametrize("name", ["automatic", "logit"])
def test_the_bridge_starts_at_the_equations_and_ends_at_the_pd(book, name):
    analysis = Analysis(book, fitted(book, name))
    bridge = analysis.bridge(stress(book))
    bare = analysis.projector().but(adjustments=()).project(stress(book))
    assert_allclose(
        bridge["pd"].iloc[[0, -1]], [bare.pd, analysis.projection(stress(book)).pd], 1e-6
    )
    assert bridge["step"].str.startswith("Common factor").sum() == (3 if name == "automatic" else 1)
    loan = analysis.loan(chosen_loans(book)[-1])
    assert loan.bridge["pd"].iloc[-1] == pytest.approx(loan.pd)


def test_reasons_are_terms_that_add_up_and_lead_the_watchlist_too(book):
    analysis = Analysis(book, fitted(book, "automatic"))
    listed = analysis.watchlist().set_index("loan")["reasons"]
    terms = {*analysis.model().covariates, "Months late", "Previously defaulted"}
    *_, late, cured = chosen_loans(book)
    for loan in (late, cured):
        assert set(analysis.loan(loan).drivers["name"]) <= terms
    assert analysis.loan(late).drivers["name"][0] == "Months late"
    assert listed[late].split("; ")[0].endswith(" late")
    assert "cured after a default" in listed[cured]
    assert "Previously defaulted" in set(analysis.loan(cured).drivers["name"])
    worse = analysis.loan(None, None, {"current_ltv": 120, "credit_score": 600})
    assert set(worse.drivers["name"]) == {"current_ltv", "credit_score"}
    assert worse.drivers["pd_added"].sum() == pytest.approx(worse.pd - analysis.loan().pd)
    assert analysis.loan().drivers.empty
