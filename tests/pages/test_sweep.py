"""Every tab, choice and switch of every page, on small books of each kind."""

import os
import re
from dataclasses import replace

import pytest

import riskcore
from pages.parts.session import VIEWED_PAGES
from pages.parts.shell import PAGES
from riskcore import BacktestPlan, Spec, Study, View
from tests.pages.driver import TAB_KEYS, Dashboard
from tests.test_properties import Shape, generate

# Each run of a page takes a moment, so only the last of a box's choices is tried unless asked.
EVERY_CHOICE = bool(os.environ.get("RISKCORE_EVERY_CHOICE"))
RAW_NAME = re.compile(r"__[a-z]|\b(current_ltv|interest_rate|expected_loss|lifetime_pd)\b")
NAMED = Spec(covariates=("score", "current_ltv"), baseline="log")
# These change the model, the data or the scenario, and have tests of their own.
APART = re.compile("Model$|Start from|Add a scenario|Role|Column|Unit")


def options_for(kind, folder):
    per_year = 12 if kind in ("monthly", "one period") else 4
    rows, macro = generate(
        Shape(loans=500, years=48 // per_year // 2 + 1, per_year=per_year, rate=0.1), 0
    )
    study = Study(spec=NAMED, plan=BacktestPlan(refit_every=100))
    options = {
        "macro": [folder / "macro.csv"],
        "frequency": "month" if per_year == 12 else "quarter",
    }
    macro.to_csv(folder / "macro.csv", index=False)
    if kind == "cross-section":
        rows["default"] = (rows["days_past_due"] > 90) * 1
        rows = rows.groupby("id").agg({"score": "first", "balance": "first", "default": "max"})
        study, options = Study(), {}
    elif kind == "one period":
        study = study.with_fit(riskcore.read(rows, macro, frequency="month"))
        rows = rows[rows["period"] == rows["period"].max()]
    elif kind == "narrowed":
        study = replace(study, view=View(where=("score<700",)))
    rows.to_csv(folder / "loans.csv", index=False)
    study.save(folder / "study.json")
    return options | {"files": [folder / "loans.csv"], "study": folder / "study.json"}


def faults(page, where):
    found = [f"{where}: {error}" for error in page.errors if "riskcore failed" in error]
    found += [f"{where}: an empty table" for each in page.app.dataframe if each.value.empty]
    answers = (each for each in page.text.splitlines() if each.startswith("**"))
    return found + [f"{where}: {each}" for each in answers if RAW_NAME.search(each)]


def swept(page, title, tab, tried):
    yield from faults(page.go(title, tab), f"{title}, {tab}")
    yield from (f"{title}, {tab}: {error}" for error in page.errors)
    boxes = [
        (kind, each.label)
        for kind in ("selectbox", "toggle")
        for each in getattr(page.app.main, kind)
    ]
    for kind, label in boxes:
        if (title, label) in tried or APART.match(label):
            continue
        tried.add((title, label))
        box = next((each for each in getattr(page.app, kind) if each.label == label), None)
        if box is None or box.disabled:
            continue
        at_first, study = box.value, page.app.session_state["session"].study
        choices = (
            [not at_first]
            if kind == "toggle"
            else box.options[1:][:12]
            if EVERY_CHOICE
            else box.options[-1:]
        )
        for choice in choices:
            box = next(each for each in getattr(page.app, kind) if each.label == label)
            box.set_value(choice) if kind == "toggle" else box.select_index(
                box.options.index(choice)
            )
            yield from faults(page.run(), f"{title}, {tab}, {label} = {choice}")
        if page.app.session_state["session"].study != study:
            page.app.session_state["session"].replace_study(study)
            page.run()


@pytest.mark.parametrize(
    "kind", ["monthly", "quarterly", "one period", "cross-section", "narrowed"]
)
def test_no_choice_fails_or_shows_an_empty_table_or_a_raw_name(kind, monkeypatch, tmp_path):
    page = Dashboard(monkeypatch, **options_for(kind, tmp_path))
    found, tried = [], set()
    for title in VIEWED_PAGES if kind == "narrowed" else PAGES:
        tabs = page.go(title).tabs if title in TAB_KEYS else []
        for tab in sorted(tabs, key="Estimates".__ne__) or [None]:  # the quickest for settings
            found += swept(page, title, tab, tried)
    assert not found, "\n".join(found)
