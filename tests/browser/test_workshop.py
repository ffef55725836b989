"""The workshop's exercises, by clicking in Chromium, give the answers that it prints."""

import re
from pathlib import Path

import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.dashboard import (
    choose,
    errors,
    go,
    models,
    open_tab,
    press,
    rerun,
    settle,
    start_again,
    text,
    unfold,
)

WORKSHOP = (Path(__file__).parents[2] / "docs" / "workshop.md").read_text()
ANSWERS = dict(enumerate(re.findall(r"^```output\n(.*?)^```", WORKSHOP, re.M | re.S), 1))


@pytest.fixture
def page(page):
    yield page
    assert errors(page) == []


def table(page):
    """The open tab's first table, by its download."""
    with page.expect_download() as download:
        page.get_by_role("tabpanel").get_by_role("button", name="Download CSV").first.click()
    return pd.read_csv(download.value.path())


def fill(page, label, value):
    box = page.get_by_label(label, exact=True)
    box.fill(value)
    box.press("Tab")
    settle(page)


def switch(page, label):
    with rerun(page):
        page.get_by_text(label, exact=True).click()


def simulate(page, workshop_file):
    open_tab(page, "Simulate")
    choose(page, "Workshop file", workshop_file)
    press(page, re.compile("^Simulate$"))


def settings(page):
    models(page, "Estimates")
    unfold(page, "Settings")


def scenarios(page):
    go(page, "Scenarios")
    open_tab(page, "Compare")
    return table(page).set_index("scenario")


def test_the_portfolio_and_its_explanation(page):
    go(page, "Screening")
    assert ", ".join(table(page)["name"][:3]) in ANSWERS[1]
    switch(page, "Explain")
    expect(page.locator(".katex")).to_be_visible()
    switch(page, "Explain")


def test_ignoring_prepayment(page):
    go(page, "Hazard curves")
    at_ten = table(page).set_index("age").loc[120]
    assert f"competing: {at_ten['cumulative_default']:.1%}" in ANSWERS[2]
    assert f"Kaplan-Meier: {at_ten['kaplan_meier']:.1%} survive" in ANSWERS[2]
    settings(page)
    for name in ("credit_score", "current_ltv", "unemployment_rate"):
        choose(page, "Name all covariates yourself", name)
    page.keyboard.press("Escape")
    for prepays in (True, False):
        if not prepays:
            settings(page)
            switch(page, "Loans can prepay")
        found = scenarios(page).loc["Baseline"]
        line = f"{prepays}: 12-month PD {found['pd']:.1%}, lifetime {found['lifetime_pd']:.0%}"
        assert line in ANSWERS[2]


def test_ignoring_late_entry(page):
    def by_five_years():
        go(page, "Hazard curves")
        choose(page, "Curve", "Cumulative default")
        return re.search(r"By an age of 60 months, cumulative default is (\S+),", text(page))[1]

    open_tab(page, "Definitions")
    fill(page, "Filters, one a line", "month>=2018-01")
    press(page, "Apply the definitions")
    assert f"From purchase: {by_five_years()}" in ANSWERS[3]
    go(page, "Data")
    start_again(page)
    simulate(page, "A bought book with a padded history")
    assert f"From origination: {by_five_years()}" in ANSWERS[3]


def test_a_leaked_column(page):
    simulate(page, "A leaked column")
    go(page, "Screening")
    first = table(page).iloc[0]
    assert f"{first['name']} {first['iv']:.1f}" in ANSWERS[4]
    assert "Information Value of reminders is 2 or more" in text(page)


def test_a_model_fitted_only_on_good_years(page):
    def rates():
        found = scenarios(page)["stress_loss_rate"]
        return f"nine-quarter loss rate {found['Baseline']:.1%} at baseline, {found['Severe']:.1%}"

    assert f"today, priors True: {rates()}" in ANSWERS[5]
    settings(page)
    choose(page, "Train until", "2012-12")
    assert f"2012-12, priors True: {rates()}" in ANSWERS[5]
    settings(page)
    choose(page, "Priors", "No")
    assert f"2012-12, priors False: {rates()}" in ANSWERS[5]


def test_hidden_differences(page):
    open_tab(page, "Simulate")
    fill(page, "Hidden heterogeneity", "1.5")
    simulate(page, "None")
    models(page, "Diagnostics")
    choose(page, "Show", "Truth")
    age = table(page).query("term == 'ln Loan age'").iloc[0]
    assert f"Hidden: {age['estimate']:.2f} ± {2 * age['std_error']:.2f}" in ANSWERS[6]


def test_exploring_the_book(page):
    go(page, "Explore")
    choose(page, "By", "credit_score")
    for band in table(page).head(2).itertuples():
        shares = f"{band.share:.0%} of exposure, {band.share_of_expected_loss:.0%} of the loss"
        assert f"{band.credit_score}: {shares}" in ANSWERS[7]


def test_the_leap_of_2020(page):
    def effect():
        return table(page).set_index("term")["estimate"]["unemployment_rate (lag 3)"]

    simulate(page, "Unemployment leaps in 2020")
    settings(page)
    switch(page, "All statistics, in own units")
    assert f"Set apart: {effect():.2f}" in ANSWERS[8]
    choose(page, "Extraordinary periods", "None")
    assert f"Taken as it came: {effect():.2f}" in ANSWERS[8]
