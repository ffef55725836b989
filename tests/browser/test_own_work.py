"""A visitor's own files and choices in Chromium: loaded, kept and undone."""

import pytest
from playwright.sync_api import expect

from riskcore import Scenario, Shock
from riskcore.scenarios.links import scenario_link
from tests.builders import random_loans
from tests.dashboard import (
    answer,
    choose,
    download,
    errors,
    go,
    headlines,
    models,
    open_tab,
    press,
    rerun,
    settle,
    start_again,
    text,
    unfold,
    upload,
    watched,
)
from tests.test_properties import Shape, generate


@pytest.fixture
def loans(tmp_path):
    random_loans().to_csv(tmp_path / "private.csv", index=False)
    return tmp_path / "private.csv"


def test_unrecognised_columns_can_be_given_roles_and_names_stay_text(page, tmp_path):
    name = "**$a$** <b>x</b> ![i](http://127.0.0.1:9/i.png) :smile:"
    rows = random_loans().rename(columns={"default": "zz", "score": name})
    rows.to_csv(tmp_path / "mine.csv", index=False)
    upload(page, tmp_path / "mine.csv")
    assert "no column was recognised" in errors(page)[0]
    assert "still show Simulated sample" in text(page)
    choose(page, "Column", "zz")
    choose(page, "Role", "Default flag")
    press(page, "Apply to the column")
    assert "400 loans" in text(page)
    go(page, "Screening")
    assert f"The strongest: {name}" in text(page)
    expect(page.locator(".ytick", has_text="<b>x</b>").first).to_be_visible()


def test_a_failed_upload_leaves_the_portfolio_in_place(page, tmp_path):
    (tmp_path / "broken.parquet").write_bytes(b"PAR1 and nothing")
    upload(page, tmp_path / "broken.parquet")
    assert "broken.parquet" in errors(page)[0]
    assert "10,000 loans" in text(page)


def test_an_upload_survives_a_reload_and_no_one_else_sees_it(visit, loans):
    page = visit("Data")
    upload(page, loans)
    open_tab(page, "Definitions")
    page.get_by_label("Filters, one a line").fill("id=1,2,3")
    press(page, "Apply the definitions")
    page.reload()
    settle(page)
    assert "Data: private.csv" in text(page)
    assert answer(page).startswith("3 loans over")
    assert "private.csv" not in text(visit("Data"))
    (cookie,) = (each for each in page.context.cookies() if each["name"].startswith("riskcore"))
    page.context.add_cookies([cookie | {"value": "forgotten.own"}])
    assert "no longer held" in text(new_tab(page))


def new_tab(page):
    tab = watched(page.context.new_page())
    tab.goto(page.url)
    settle(tab)
    return tab


def test_each_of_two_tabs_reloads_to_its_own_work(visit, loans, tmp_path):
    random_loans(seed=1).to_csv(tmp_path / "other.csv", index=False)
    first = visit("Data")
    upload(first, loans)
    second = new_tab(first)
    upload(second, tmp_path / "other.csv")
    for tab, name in ((first, "private.csv"), (second, "other.csv"), (first, "private.csv")):
        tab.reload()
        settle(tab)
        assert f"Data: {name}" in text(tab)


def test_a_saved_study_scores_other_loans(page, tmp_path):
    for seed in (0, 1):
        random_loans(seed=seed).to_csv(tmp_path / f"{seed}.csv", index=False)
    upload(page, tmp_path / "0.csv")
    go(page, "Report")
    for label in ("Report (HTML)", "Workbook (Excel)", "Save the study"):
        download(page, label, tmp_path)
    assert "Default risk: 0.csv" in (tmp_path / "report.html").read_text()
    go(page, "Data")
    start_again(page)
    upload(page, tmp_path / "1.csv")
    open_tab(page, "Study")
    upload(page, tmp_path / "study.json", "Open a study")
    models(page, "Estimates")
    assert "as saved with 0.csv" in text(page)
    assert f"{len(random_loans(seed=0)):,} rows with" in text(page)
    press(page, "Refit to this data")
    assert f"{len(random_loans(seed=1)):,} rows with" in text(page)


def test_macro_files_add_up_across_a_page_switch(page, loans, tmp_path):
    for name in ("unemployment", "inflation"):
        lines = "".join(f"{period},{4 + period % 5}\n" for period in range(1, 25))
        (tmp_path / f"{name}.csv").write_text(f"period,{name}\n{lines}")
    upload(page, loans)
    upload(page, tmp_path / "unemployment.csv", "Macro files")
    go(page, "Screening")
    go(page, "Data")
    upload(page, tmp_path / "inflation.csv", "Macro files")
    assert "Macro files held: unemployment.csv, inflation.csv" in text(page)
    choose(page, "Column", "unemployment")
    expect(page.get_by_role("combobox", name="Role")).to_have_value("Unemployment")
    press(page, "Remove them")
    assert "Macro files held" not in text(page)
    assert "400 loans" in text(page)


def test_a_choice_can_be_undone_after_a_page_switch(page, loans):
    upload(page, loans)
    models(page, "Estimates")
    unfold(page, "Settings")
    at_first, lag = answer(page), page.get_by_label("Macro lag").first
    with rerun(page):
        choose(page, "Train until", "12")
    assert answer(page) != at_first
    with rerun(page):
        lag.fill("2")
        lag.press("Enter")
    go(page, "Data")
    models(page, "Estimates")
    unfold(page, "Settings")
    expect(lag).to_have_value("2")
    expect(page.get_by_role("combobox", name="Selection")).to_have_value("Automatic")
    with rerun(page):
        lag.fill("")
        lag.press("Enter")
    expect(lag).to_have_value("")
    with rerun(page):
        choose(page, "Train until", "The last period")
    assert answer(page) == at_first


def test_a_constant_lgd_can_be_set_and_taken_back(page):
    go(page, "Scenarios")
    unfold(page, "Loss assumptions")
    seen, lgd = [headlines(page)], page.get_by_label("Constant LGD").first
    for typed in ("60", ""):
        with rerun(page):
            lgd.fill(typed)
            lgd.press("Enter")
        assert errors(page) == []
        seen.append(headlines(page))
    assert seen[0] == seen[2] != seen[1]


def test_a_link_for_other_data_waits_for_it(visit, tmp_path):
    rows = random_loans()
    rows.assign(jobless=4 + rows["period"] % 5).to_csv(tmp_path / "loans.csv", index=False)
    link = scenario_link(Scenario("Theirs", (Shock("jobless", 2),)))
    page = visit(f"Scenarios?scenario={link}")
    assert "not in use yet" in text(page)
    assert "Theirs: jobless: 2 higher" in text(page)
    go(page, "Data")
    upload(page, tmp_path / "loans.csv")
    go(page, "Scenarios")
    expect(page.get_by_role("combobox", name="Start from")).to_have_value("Theirs")


def test_each_kind_of_loss_is_undone_and_three_weights_are_typed_at_once(page, tmp_path):
    rows, macro = generate(Shape(), 0)
    rows.to_csv(tmp_path / "first.csv", index=False)
    macro.to_csv(tmp_path / "macro.csv", index=False)
    random_loans().to_csv(tmp_path / "second.csv", index=False)
    upload(page, tmp_path / "first.csv")
    upload(page, tmp_path / "macro.csv", "Macro files")
    press(page, "Remove them")
    press(page, "Undo the change of files")
    assert "Macro files held: macro.csv" in text(page)
    upload(page, tmp_path / "second.csv", replacing=False)
    assert "Replace first.csv with second.csv?" in text(page) and "Data: first.csv" in text(page)
    press(page, "Replace it")
    press(page, "Undo loading second.csv")
    start_again(page)
    press(page, "Undo loading Simulated sample")
    assert "Data: first.csv" in text(page)

    go(page, "Provisions")
    choose(page, "Add a scenario", "Mild recession")
    for name, weight in (("Baseline", "50"), ("Mild", "30"), ("Severe", "20")):
        page.get_by_label(f"Weight of {name}").fill(weight)
    press(page, "Apply the weights")
    weighted = answer(page)
    assert "Baseline 50%, Mild 30%, Severe 20%" in weighted
    go(page, "Scenarios")
    at_first = headlines(page)
    with rerun(page):
        page.get_by_role("slider").first.press("End")
    press(page, "Undo the change to the scenario")
    assert headlines(page) == at_first
    with rerun(page):
        page.get_by_role("slider").first.press("End")
    with rerun(page):
        page.go_back()
    assert headlines(page) == at_first
    open_tab(page, "Compare")
    press(page, "Remove Mild")
    press(page, "Undo the change to the saved scenarios")
    go(page, "Provisions")
    assert answer(page) == weighted
