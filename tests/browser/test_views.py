"""Views of the book in Chromium, by clicking and by link."""

import pytest
from playwright.sync_api import expect

from riskcore import Analysis, View
from riskcore.report import book_words, choices
from riskcore.report.formats import money, percent
from tests.dashboard import (
    answer,
    check,
    errors,
    go,
    open_tab,
    press,
    rerun,
    settle,
    text,
    unfold,
    upload,
)


def close_list(page):
    page.get_by_test_id("stPopoverBody").click(position={"x": 5, "y": 5})
    settle(page)


def pick_in_view(page, label, option):
    page.get_by_test_id("stPopoverBody").get_by_role("combobox", name=label, exact=True).fill(
        option
    )
    with rerun(page):
        page.get_by_role("option", name=option, exact=True).click()


@pytest.mark.parametrize("data", ["sample", "real"])
def test_an_officer_answers_five_questions_by_clicking(page, data, request):
    vintage, column, level = "2019", "occupancy", "Investor"
    portfolio = request.getfixturevalue(data)
    if data == "real":
        upload(page, request.getfixturevalue("real_file"))
        vintage, column, level = "quarters 24 to 27", "investor_orig_time", "1"
    whole = Analysis(portfolio)
    view = View(where=[*whole.bands("Vintage").rules(vintage), f"{column}={level}"])
    narrow = whole.with_view(view)

    go(page, "Explore")
    press(page, "Change the view")
    for name, value in (("Vintage", vintage), (column, level)):
        page.get_by_role("combobox", name="Narrow by").fill(name)
        with rerun(page):
            page.get_by_role("option", name=name, exact=True).click()
        close_list(page)
        pick_in_view(page, name, value)
        close_list(page)
    page.get_by_role("heading", name="Explore").click()
    settle(page)
    named = f"({narrow.loans_in_view()[0]} of {narrow.loans_in_view()[1]:,} loans"
    assert named in text(page)
    for title in ("Hazard curves", "Scenarios", "Overview"):
        go(page, title)
        assert errors(page) == []
        assert named in text(page)
        assert "where=Vintage" in page.url
    assert percent(narrow.projection().pd) in answer(page)
    unfold(page, "The range and the history of these loans")
    assert f"confidence, {percent(narrow.uncertainty().pd_low)} to" in text(page)
    expect(page.locator(".js-plotly-plot").first).to_be_visible()
    press(page, "Clear the view")
    assert "where" not in page.url

    with rerun(page):
        page.get_by_role("button", name="of the loss").first.click()
    expect(page.locator("h1")).to_have_text("Explore")
    assert f"({whole.overview().segments['loans'][0]:,} of" in text(page)
    press(page, "Clear the view")
    ltv = choices.strata_columns(whole)[0]
    assert book_words.strata_summary(whole.strata(ltv), portfolio) in text(page)
    with rerun(page):
        page.locator(".js-plotly-plot .point").nth(1).click(force=True)
    assert f"({whole.strata(ltv).table['loans'][1]:,} of" in text(page)
    press(page, "Clear the view")

    open_tab(page, "Over time")
    assert percent(whole.history()["default_rate"].iloc[-1]) in answer(page)
    open_tab(page, "New lending")
    assert "did worst" in answer(page)
    open_tab(page, "Migration")
    assert "worsened" in answer(page)
    open_tab(page, "Why it changed")
    assert f"to {money(whole.provisions().ifrs9)} in" in answer(page)

    open_tab(page, "Loans")
    with rerun(page):
        page.get_by_test_id("stDataFrame").click(position={"x": 40, "y": 52})
    expect(page.locator("h1")).to_have_text("Loan")
    expect(page.locator("strong").first).to_contain_text(f"Loan {whole.watchlist()['loan'][0]} has")
    assert errors(page) == []


def test_a_link_carries_its_view_and_one_for_other_data_is_explained(visit):
    page = visit("Explore?as_of=2016-03&where=region%3DNorth&where=current_ltv%3E80")
    assert "region = North, current_ltv > 80 (" in text(page)
    assert "loans in 2016-03)" in text(page)
    open_tab(page, "New lending")
    with rerun(page):
        page.reload()
    expect(page.get_by_role("tab", selected=True)).to_have_text("New lending")
    page = visit("?where=colour%3Dred")
    assert "does not suit this data" in text(page)
    check(page, "Overview")
