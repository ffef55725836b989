"""Every page in Chromium."""

import os
import shlex
import sys

import pandas as pd
import pytest
from playwright.sync_api import expect

from riskcore import Analysis, Scenario, Shock, Study, View, read_scenario
from riskcore.report import book_words, choices
from riskcore.report.formats import money, percent
from riskcore.scenarios.links import scenario_link
from riskcore.validation.plan import BacktestPlan
from tests.builders import random_loans
from tests.dashboard import (
    choose,
    errors,
    go,
    open_tab,
    press,
    rerun,
    serve,
    settle,
    text,
    unfold,
    upload,
    watched,
)

ANSWERS = {
    "Data": "prepayments.",
    "Explore": "Risk is most concentrated",
    "Screening": "The strongest",
    "Models": "It drives every other page",
    "Hazard curves": "had defaulted",
    "Backtests": "complete windows",
    "Scenarios": "takes the 12-month PD",
    "Provisions": "impairment over 3 years",
    "Loan": "lifetime PD",
    "Report": "IFRS 9 allowance",
    "Overview": "12-month expected loss",
}


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    """RISKCORE_COMMAND names an installed riskcore to test in place of the checkout."""
    command = shlex.split(os.environ.get("RISKCORE_COMMAND", "")) or [
        sys.executable,
        "-m",
        "riskcore",
    ]
    folder = tmp_path_factory.mktemp("elsewhere")
    # The sample, with a backtest of five years in place of fifteen.
    plan = BacktestPlan(first_origin="2020-01")
    Study(plan=plan).save(folder / "study.json")
    with serve("--study", folder / "study.json", command=command, folder=folder) as url:
        yield url


def new_visitor(browser, address, path, requests):
    context = browser.new_context(viewport={"width": 1200, "height": 800}, reduced_motion="reduce")
    context.on("request", lambda request: requests.append(request.url))
    page = watched(context.new_page())
    page.goto(f"{address}/{path}")
    settle(page)
    return page


@pytest.fixture(scope="module")
def all_requests():
    return []


@pytest.fixture
def requests(all_requests, address):
    """Checks after each test that no request has left the host."""
    yield all_requests
    assert all_requests
    assert [url for url in all_requests if not url.startswith((address, "blob:", "data:"))] == []


@pytest.fixture
def visit(browser, address, requests):
    """Opens a page as a new visitor."""
    pages = []

    def open_page(path=""):
        pages.append(new_visitor(browser, address, path, requests))
        return pages[-1]

    yield open_page
    for page in pages:
        page.context.close()


@pytest.fixture(scope="module")
def regular(browser, address, all_requests):
    return new_visitor(browser, address, "Data", all_requests)


@pytest.fixture
def page(regular, requests):
    """The Data page, started again. Loading the dashboard afresh takes a browser some seconds."""
    go(regular, "Data")
    press(regular, "Start again")
    open_tab(regular, "Reading")
    return regular


@pytest.fixture
def loans(tmp_path):
    random_loans().to_csv(tmp_path / "private.csv", index=False)
    return tmp_path / "private.csv"


def headlines(page):
    return page.get_by_test_id("stMetricValue").all_inner_texts()


def answer(page):
    return page.locator("strong").first.inner_text()


def check(page, title):
    assert errors(page) == []
    assert ANSWERS[title] in text(page)
    if title not in ("Data", "Models", "Report"):
        expect(page.locator(".js-plotly-plot").first).to_be_visible()


@pytest.mark.parametrize("title", ANSWERS)
def test_a_deep_link_shows_a_result_with_no_clicks(visit, title):
    page = visit("" if title == "Overview" else title.replace(" ", "_"))
    check(page, title)
    assert "Simulated" in text(page)


def test_plotly_is_fetched_before_a_chart_needs_it(visit, requests):
    requests.clear()
    page = visit("Review")
    assert page.locator(".js-plotly-plot").count() == 0
    assert any("PlotlyChart" in url for url in requests)


def test_the_real_panel_goes_through_every_page(page, real_file):
    upload(page, real_file)
    assert "2,484 loans over 30,177 loan-quarters" in text(page)
    press(page, "Confirm the frequency")
    assert "Periods are numbered" not in text(page)
    for title in ANSWERS:
        go(page, title)
        check(page, title)
    assert "392 active loans" in text(page)


def test_a_slider_moves_the_loss_and_survives_a_page_switch(page):
    go(page, "Scenarios")
    start = headlines(page)
    with rerun(page):
        page.get_by_role("slider").first.press("ArrowRight")
    moved = headlines(page)
    assert float(moved[2].rstrip("M")) > float(start[2].rstrip("M"))
    go(page, "Data")
    go(page, "Scenarios")
    assert headlines(page) == moved
    press(page, "Back to baseline")
    assert "equals the baseline" in text(page)


def test_every_scenario_tab_and_a_shared_link(page, visit, address):
    go(page, "Scenarios")
    at_first = headlines(page)
    with rerun(page):
        choose(page, "Start from", "Mild recession")
    mild = headlines(page)
    assert mild != at_first
    for name in ("Drivers", "Range and tail", "Lending limits", "Compare"):
        open_tab(page, name)
        assert errors(page) == [], name
    press(page, "Save this scenario")
    link = page.get_by_test_id("stCode").inner_text().strip()
    other = visit(link.removeprefix(f"{address}/"))
    assert headlines(other) == mild
    assert "came by a link, which holds no loans and no model" in text(other)
    assert "The figures are for Simulated sample" in text(other)
    go(page, "Provisions")
    expect(page.get_by_label("Weight of Baseline")).to_have_value("100")
    expect(page.get_by_label("Weight of Mild")).to_have_value("0")


def download(page, label, folder):
    with page.expect_download() as started:
        page.get_by_role("button", name=label).click()
    started.value.save_as(file := folder / started.value.suggested_filename)
    return file


def test_supervisors_files_go_to_the_table_by_year_the_report_and_a_review(
    page, visit, real_data, real_file, real, tmp_path
):
    files = [
        "boe-2025-bank-capital-stress-test-scenarios.xlsx",
        "2026_Final_Supervisory_Severely_Adverse_Domestic.csv",
    ]
    upload(page, real_file)
    go(page, "Scenarios")
    names = []
    for file in files:
        unfold(page, "Scenario file")
        upload(page, real_data / "macro" / file, "Scenario file")
        assert errors(page) == []
        assert "Unemployment rises from" in text(page).replace("unemp", "Unemp")
        names.append(page.get_by_label("Name", exact=True).input_value())
        press(page, "Save this scenario")
    scenarios = [read_scenario(real_data / "macro" / file, real) for file in files]
    assert names == [each.name for each in scenarios]
    tables = [Analysis(real).years(each).table for each in scenarios]

    go(page, "Provisions")
    assert f"The IFRS 9 allowance is {money(tables[0]['allowance'][0])}." in answer(page)
    for name, table in zip(names, tables, strict=True):
        choose(page, "Year by year under", name)
        assert f"impairment over 3 years is {money(table['impairment'].sum())}" in text(page)
        shown = pd.read_csv(download(page, "Download CSV", tmp_path), index_col="line")
        assert list(shown.loc["Allowance"]) == pytest.approx(list(table["allowance"]))
    go(page, "Report")
    report = download(page, "Report (HTML)", tmp_path).read_text()
    first_page = report[: report.index('id="contents"')]
    for name, table in zip(names, tables, strict=True):
        assert f"By year: {name}" in report
        assert f"{table['impairment'].sum():,.0f}" in first_page

    regulator = visit("Data")
    upload(regulator, download(page, "Save the study", tmp_path))
    expect(regulator.locator("h1")).to_have_text("Review")
    settle(regulator)
    assert "2,484 loans over 30,177 loan-quarters" in text(regulator)
    assert "complete windows" in text(regulator)
    assert all(f"By year: {name}" in text(regulator) for name in names)
    tabs = {
        "Scenarios": names[0],
        "Model": "fitted to",
        "Data": "were read",
        "Assumptions": "Losses",
    }
    for tab, sign in tabs.items():
        open_tab(regulator, tab)
        assert errors(regulator) == []
        assert sign in text(regulator)


def test_scenario_charts_are_readable_on_a_tablet(page):
    go(page, "Scenarios")
    page.set_viewport_size({"width": 820, "height": 1180})
    settle(page)
    widths = [chart.bounding_box()["width"] for chart in page.get_by_test_id("stPlotlyChart").all()]
    page.set_viewport_size({"width": 1200, "height": 800})
    assert min(widths) >= 260


def test_the_borrowers_option(page):
    go(page, "Loan")
    open_tab(page, "By the borrower's option")
    assert errors(page) == []
    assert "cheapest course" in text(page)


def test_every_backtest_tab(page):
    go(page, "Backtests")
    for name in ("Misses", "Losses", "Tests", "Stability", "Forecasts"):
        open_tab(page, name)
        assert errors(page) == [], name
    for fold in ("Prepayment", "A past book run forward"):
        unfold(page, fold)
        assert errors(page) == [], fold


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
    press(page, "Start again")
    upload(page, tmp_path / "1.csv")
    open_tab(page, "Study")
    upload(page, tmp_path / "study.json", "Open a study")
    go(page, "Models")
    assert "data differs" in text(page)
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
    go(page, "Models")
    unfold(page, "Settings")
    at_first, lag = answer(page), page.get_by_label("Macro lag").first
    with rerun(page):
        choose(page, "Train until", "12")
    assert answer(page) != at_first
    with rerun(page):
        lag.fill("2")
        lag.press("Enter")
    go(page, "Data")
    go(page, "Models")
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
    assert "made for other data" in text(page)
    assert "Theirs: jobless: 2 higher" in text(page)
    go(page, "Data")
    upload(page, tmp_path / "loans.csv")
    go(page, "Scenarios")
    expect(page.get_by_role("combobox", name="Start from")).to_have_value("Theirs")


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
    assert book_words.strata_summary(whole.strata(ltv)) in text(page)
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
