"""The pages that show how files were read, and take the user's word for it."""

import pandas as pd
import pytest

from riskcore import Scenario, Shock, Spec
from tests.builders import random_loans
from tests.conftest import SIMULATED
from tests.pages.driver import Dashboard


@pytest.fixture
def page(monkeypatch):
    return Dashboard(monkeypatch, files=[SIMULATED]).go("Data")


def saved(rows, path):
    rows.to_csv(path, index=False)
    return path


def session(page):
    return page.app.session_state["session"]


def test_the_preview_has_roles_and_units_over_the_cells_and_marks_guesses(page, tmp_path):
    rows = random_loans().rename(columns={"default": "y"}).assign(interest_rate=0.05)
    page.upload("Loan files", saved(rows, tmp_path / "mine.csv"))
    preview = page.app.dataframe[0].value
    assert list(preview) == list(rows)
    assert preview["y"]["Role"] == "Default flag ?"
    assert preview["interest_rate"].tolist()[1:3] == ["fraction", "0.05"]
    page.set("selectbox", "Column", "interest_rate").set("selectbox", "Unit", "percent")
    page.press("Apply to the column")
    assert page.app.dataframe[0].value["interest_rate"].tolist()[:2] == ["Interest rate", "percent"]
    assert session(page).portfolio.rate_unit == 100


def test_a_warnings_remedy_is_a_control_and_no_flag_is_quoted(page, tmp_path):
    rows = random_loans()
    rows.loc[rows["id"] < 20, "score"] = 9999
    page.upload("Loan files", saved(rows, tmp_path / "mine.csv"))
    assert len(page.warnings) == 2
    assert "--" not in " ".join(page.warnings)
    page.widget("selectbox", "Length of a period").set_value("quarter")
    page.press("Apply")
    assert session(page).portfolio.calendar.frequency == "quarter"
    page.go("Screening").press("Apply")
    assert page.warnings == []
    assert session(page).study.definitions.missing == {"score": (9999,)}


def test_unknown_words_are_asked_about_together(page, tmp_path):
    rows = pd.DataFrame({"loan_id": range(60), "status": ["laufend", "laufend", "weg"] * 20})
    page.upload("Loan files", saved(rows, tmp_path / "mine.csv"))
    assert "'laufend' (40 rows), 'weg' (20 rows)" in page.errors[0]
    page.widget("selectbox", "'laufend' means").set_value("current")
    page.widget("selectbox", "'weg' means").set_value("default")
    page.press("Read it this way")
    assert (page.errors, session(page).portfolio.defaults) == ([], 20)


def test_next_months_file_keeps_the_choices_that_it_has_columns_for(page, tmp_path):
    rows = random_loans().rename(columns={"default": "zz"}).assign(extra=lambda r: r["id"] % 7)
    rows["unemployment"] = 4 + rows["period"] % 5
    page.upload("Loan files", saved(rows[rows["period"] < 24], tmp_path / "may.csv"))
    page.widget("selectbox", "Column for the role default").set_value("zz")
    page.press("Apply")
    page.set("selectbox", "Column", "extra").set("text_input", "Stands for missing", "6")
    page.press("Apply to the column").go("Scenarios").go("Data")
    ours = Scenario("Ours", (Shock("unemployment", 2),))
    session(page).choose(spec=Spec(covariates=("score", "extra")), scenarios=(ours,))
    severe_in_may = session(page).study.scenario.paths["unemployment"]

    page.upload("Loan files", saved(rows.drop(columns="extra"), tmp_path / "june.csv"))
    assert "Replace may.csv with june.csv?" in page.text
    page.press("Replace it")
    study = session(page).study
    assert page.errors == []
    assert (study.definitions.roles["default"], study.scenarios) == ("zz", (ours,))
    assert [getattr(term, "name", term) for term in study.spec.covariates] == ["score"]
    assert max(study.scenario.paths["unemployment"]) == max(severe_in_may) + 1
    said = " ".join(page.warnings)
    assert "the missing values of 'extra'" in said and "the term 'extra'" in said


def test_a_scenario_file_is_asked_about_shown_and_read_again(page, tmp_path):
    table = pd.DataFrame({"quarter": ["2024Q1", "2024Q2"], "HPI": [50, 45], "Oil": [80, 60]})
    page.go("Scenarios", None, "A supervisor's file")
    page.upload("Scenario file", saved(table, tmp_path / "theirs.csv"))
    assert "base is in doubt" in page.errors[0]
    page.widget("selectbox", "Unit of 'HPI'").set_value("rebased")
    page.press("Read it this way")
    shown = page.table("read_as").set_index("item")["read_as"]
    assert (shown["HPI"], shown["Oil"]) == ("house_price_index", "ignore")
    assert shown["2024Q1 to 2024Q2"] == "shifted to start in 2025-01"
    page.set("selectbox", "Feeds", "ignore").press("Read it again")
    assert "none of the data's macro series" in page.errors[0]
    assert session(page).study.scenario.name == "theirs"


def test_the_page_opens_with_the_accounts_and_one_click_confirms_the_guesses(page, tmp_path):
    rows = random_loans().rename(columns={"default": "y"}).assign(interest_rate=0.05)
    page.upload("Loan files", saved(rows, tmp_path / "mine.csv"))
    assert page.app.table[0].value["Loans"].tolist() == ["400", "400"]
    page.press("Confirm all guesses")
    assert not session(page).portfolio.reading.where(part="column", basis="guessed")
    assert session(page).portfolio.defaults == rows["y"].sum()


def test_one_macro_file_is_removed_alone_and_simulated_loans_get_their_own_back(page, tmp_path):
    def series():
        return list(session(page).portfolio.economy.series)

    own = series()
    for name in ("oil", "gold"):
        table = pd.DataFrame({"year": range(2000, 2030), name: range(40, 70)})
        page.go("Overview").go("Data")
        page.upload("Macro files (optional)", saved(table, tmp_path / f"{name}.csv"))
    page.press("Remove oil.csv")
    assert series() == ["gold"]
    page.press("Remove them")
    assert series() == own
