"""What a release has promised: stored formats, calls, flags, JSON keys and page addresses.

The version folders and released.json in reference/ were written by the releases themselves. They
may gain files and entries, and are never regenerated.
"""

import inspect
import json
import re
from dataclasses import replace
from pkgutil import resolve_name

import numpy as np
import pytest
import typer

import riskcore
from riskcore import Scenario, Shock, Study
from riskcore.cli import cli
from riskcore.forecast.collateral import ltv_of
from riskcore.forecast.experience import Experience
from riskcore.forecast.projection import Projector
from riskcore.models.families.hazard import CompetingRisksModel, share_exits
from riskcore.resources import APP
from riskcore.scenarios.links import scenario_from_link
from tests.builders import holds, says
from tests.conftest import REFERENCE

VERSION_1 = REFERENCE / "version_1"
RELEASED = json.loads((REFERENCE / "released.json").read_text())
RESULTS = json.loads((VERSION_1 / "family_results.json").read_text())
SLUMP = Scenario(
    "Slump",
    (Shock("unemployment", 3, ramp=6, hold=12, fade=12), Shock("house_prices", -0.2, True, 12)),
    {"mortgage_rate": (4.5, 4.25, 4.0)},
    follow=True,
    policies={"Relief": True},
    weight=0.2,
)


def saved_study(name):
    return Study.load(VERSION_1 / "families" / f"{name}.json")


@pytest.fixture
def as_released(monkeypatch):
    """Undoes what has since been corrected, so that only the saved estimates are on trial.

    Those releases let two exits compete again that had been fitted to the same rows at risk, and
    took a defaulter's LTV after the payment that it missed. Their figures are pinned without their
    correction by recent errors, whose place the common factor has taken.
    """

    def hazards(model, rows):
        rates = [-np.log1p(-each.chance(rows)) for each in (model.default, model.prepayment)]
        return share_exits(-np.expm1(-sum(rates)), *rates)

    monkeypatch.setattr(CompetingRisksModel, "hazards", hazards)
    monkeypatch.setattr("riskcore.forecast.lgd.ltv_at_default", ltv_of)
    monkeypatch.setattr(riskcore.Spec, "follows_cycle", False)
    monkeypatch.setattr("riskcore.forecast.engine.compiled_loop", lambda: None)


@pytest.fixture(scope="module")
def simulated():
    return riskcore.read(VERSION_1 / "simulated", definitions=saved_study("logit").definitions)


@pytest.mark.parametrize("name", RESULTS)
def test_a_version_1_study_gives_the_numbers_it_was_saved_with(
    name, simulated, monkeypatch, as_released
):
    monkeypatch.setattr("riskcore.study.fit", lambda *_, **__: pytest.fail("it was refitted"))
    expected = RESULTS[name]
    study = Study.from_json(saved_study(name).to_json())
    model = study.model_for(simulated)
    assert not says(model, "data differs")
    assert len(model.table) == expected["terms"]
    if expected["log_likelihood"] is not None:
        assert model.log_likelihood == expected["log_likelihood"]
    assert study.loss.stage_rule == "12-month"
    # That release left cured loans out, and gave late ones an ordinary PD.
    lgd = study.projector(simulated, model).lgd
    projector = Projector(
        model, replace(simulated, workouts=()), study.loss, lgd, Experience(), study.baseline
    )
    results = [projector.project(scenario) for scenario in study.scenarios]
    for result in results:
        figures = expected["scenarios"][result.scenario.name]
        assert {key: getattr(result, key) for key in figures} == pytest.approx(figures, rel=1e-5)


@pytest.mark.parametrize("name", RESULTS)
def test_a_version_1_study_keeps_every_choice_and_note(name):
    then = json.loads((VERSION_1 / "families" / f"{name}.json").read_text())
    study = saved_study(name)
    now = json.loads(study.to_json())
    for key in then.keys() - {"version", "product", "fitted"}:
        assert holds(now[key], then[key]), key
    notes = then["fitted"]["model"]["notes"]
    texts = [note["warning"] if isinstance(note, dict) else note for note in notes]
    assert list(study.fitted.model.notes) == texts


@pytest.mark.parametrize("name", ["auto", "cox"])
def test_a_version_2_study_keeps_its_choices_and_its_var(name, as_released):
    folder = REFERENCE / "version_2"
    then = json.loads((folder / f"{name}.json").read_text())
    study = Study.from_json(Study.load(folder / f"{name}.json").to_json())
    now = json.loads(study.to_json())
    assert all(holds(now[key], then[key]) for key in then.keys() - {"version", "product", "fitted"})
    assert (study.baseline.method, study.plan.correlation) == ("var", 0.01)
    analysis = riskcore.Analysis(riskcore.read(VERSION_1 / "simulated"), study)
    expected = json.loads((folder / "results.json").read_text())[name]
    result = analysis.projection()
    found = [result.pd, result.lifetime_expected_loss, analysis.provisions().ifrs9]
    assert found == pytest.approx(
        [expected[key] for key in ("pd", "lifetime_expected_loss", "ifrs9")]
    )


@pytest.mark.parametrize("version", [3, 4, 5])
def test_a_later_study_keeps_its_choices_and_its_figures(version, as_released):
    folder = REFERENCE / f"version_{version}"
    then = json.loads((folder / "auto.json").read_text())
    study = Study.from_json(Study.load(folder / "auto.json").to_json())
    now = json.loads(study.to_json())
    assert then["version"] == version
    assert all(holds(now[key], then[key]) for key in then.keys() - {"version", "product", "fitted"})
    analysis = riskcore.Analysis(riskcore.read(VERSION_1 / "simulated"), study)
    result = analysis.projection(study.scenario)
    found = {
        "pd": result.pd,
        "lifetime_expected_loss": result.lifetime_expected_loss,
        "ifrs9": analysis.provisions().ifrs9,
    }
    assert found == pytest.approx(json.loads((folder / "results_uncorrected.json").read_text()))


def test_a_released_study_keeps_its_coefficients_and_gets_its_level_from_the_factor(simulated):
    study = Study.load(REFERENCE / "version_5" / "auto.json")
    analysis = riskcore.Analysis(simulated, study)
    assert analysis.model().table.equals(study.fitted.model.table)
    assert says(analysis.projection(), "The common factor", "multiplies the odds")
    then = json.loads((REFERENCE / "version_5" / "results.json").read_text())
    assert analysis.projection(study.scenario).pd == pytest.approx(then["pd"], rel=0.25)


def test_a_version_1_store_opens_whole():
    stored = riskcore.read(VERSION_1 / "simulated_store")
    counts = (stored.loans, stored.rows, stored.defaults, stored.prepayments)
    assert counts == (282, 14_430, 21, 180)
    assert stored.simulated
    assert stored.survey.height == 6000
    assert len(stored.notes) == 10
    assert says(stored, "version 1", "Import the files again")
    assert {"Relief", "Instalment"} <= stored.covariates.keys()
    model = saved_study("incomes").model_for(stored)
    as_released = Projector(
        model, stored, experience=Experience(), baseline=saved_study("incomes").baseline
    )
    assert as_released.project().pd == pytest.approx(0.0114861523, rel=1e-6)


def test_a_version_2_store_opens_whole():
    stored = riskcore.read(REFERENCE / "version_5" / "store")
    counts = (stored.loans, stored.rows, stored.defaults, stored.prepayments)
    assert counts == (250, 13_500, 21, 150)
    lines = riskcore.Analysis(stored).reconciliation().set_index("line")
    assert lines.loc["The book"].tolist() == [82, 16_486_049]
    assert lines.loc["of which cured"].tolist() == [3, 293_445]


def test_a_version_1_link_opens():
    assert scenario_from_link((VERSION_1 / "scenario_link.txt").read_text().strip()) == SLUMP


def test_a_version_2_link_opens():
    link = (REFERENCE / "version_4" / "scenario_link.txt").read_text().strip()
    shocks = (Shock.parse("house_price_index=-20% if region=North"), Shock("unemployment", 2))
    assert scenario_from_link(link) == Scenario("Regional", shocks)
    link = (REFERENCE / "version_5" / "scenario_link.txt").read_text().strip()
    paths = {"unemployment_rate": (5.0, 6.0, 7.0, 7.5)}
    assert scenario_from_link(link) == Scenario("Regional", shocks[:1], paths, weight=0.1)


def test_the_simulator_writes_the_files_it_did(tmp_path):
    riskcore.simulate(tmp_path, loans=1500, seed=3, crisis=1.5, heterogeneity=0.5)
    then = VERSION_1 / "simulated"
    assert holds(*(json.loads((folder / "truth.json").read_text()) for folder in (tmp_path, then)))
    study = saved_study("logit")
    again = riskcore.read(tmp_path, definitions=study.definitions)
    assert not says(study.model_for(again), "data differs")


@pytest.mark.parametrize("path", RELEASED["calls"])
def test_a_released_call_takes_its_arguments(path):
    """In the record, `name=` is an argument by keyword only."""
    call, released = resolve_name(path), RELEASED["calls"][path].split()
    assert callable(call)
    if not released:
        return
    signature = inspect.signature(call)
    positional = [name for name in released if name.isidentifier()]
    assert list(signature.parameters)[: len(positional)] == positional
    assert {name.strip("*=") for name in released} <= signature.parameters.keys()
    signature.bind(*positional, **{name[:-1]: None for name in released if name.endswith("=")})


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_a_released_command_takes_its_flags(command):
    options = typer.main.get_command(cli).commands[command].params
    flags = {flag for option in options for flag in (*option.opts, *option.secondary_opts)}
    assert set(RELEASED["flags"][command].split()) - flags == set()


def key_paths(value, above=""):
    if isinstance(value, list):
        return key_paths(value[0], above) if value else set()
    if not isinstance(value, dict):
        return set()
    below = (key_paths(item, f"{above}{key}.") for key, item in value.items())
    return {above + key for key in value}.union(*below)


@pytest.mark.parametrize("line", RELEASED["json"], ids=lambda line: line.split()[0])
def test_a_released_command_prints_its_json_keys(line, run, tmp_path):
    places = {
        "LOANS": VERSION_1 / "simulated",
        "STUDY": REFERENCE / "version_5" / "auto.json",
        "OUT": tmp_path,
    }
    arguments = [
        re.sub("|".join(places), lambda found: str(places[found[0]]), word) for word in line.split()
    ]
    printed = key_paths(run(*arguments, "--json"))
    assert set(RELEASED["json"][line].split(" | ")) - printed == set()


@pytest.fixture(scope="module")
def analysis(simulated):
    spec = riskcore.Spec(covariates=("credit_score", "current_ltv"), baseline="log")
    plan = riskcore.BacktestPlan(first_origin="2023-01")
    return riskcore.Analysis(simulated, Study(spec=spec, plan=plan))


@pytest.mark.parametrize("path", RELEASED["attributes"])
def test_a_released_result_keeps_its_attributes(path, analysis):
    arguments = {"strata": ["region"], "migration": ["stage"]}
    result = analysis
    for name in path.split("."):
        result = getattr(result, name)
        result = result(*arguments.get(name, ())) if callable(result) else result
    assert set(RELEASED["attributes"][path].split()) - set(dir(result)) == set()


def test_released_pages_keep_their_addresses():
    """Streamlit takes a page's address from its file's name, less the leading number."""
    addresses = {re.sub(r"^\d+_", "", page.stem) for page in (APP.parent / "pages").glob("*.py")}
    assert set(RELEASED["pages"]) <= addresses
