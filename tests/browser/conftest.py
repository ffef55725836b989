import os
import shlex
import sys
from contextlib import ExitStack
from functools import cache

import pytest
from playwright.sync_api import sync_playwright

from riskcore import Study
from riskcore.validation.plan import BacktestPlan
from tests.dashboard import (
    CHROMIUM,
    QUIET,
    go,
    open_tab,
    serve,
    settle,
    start_again,
    watched,
)


@pytest.fixture(scope="package")
def browser():
    if CHROMIUM is None and not os.environ.get("CI"):
        pytest.skip("no Chromium on PATH; set RISKCORE_CHROMIUM to a browser")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=[*QUIET, "--disable-gpu"])


@pytest.fixture(scope="package")
def server(tmp_path_factory):
    """Gives the address of a server with these options, which the tests share.

    RISKCORE_COMMAND names an installed riskcore to test in place of the checkout.
    """
    installed = shlex.split(os.environ.get("RISKCORE_COMMAND", ""))
    command = installed or [sys.executable, "-m", "riskcore"]
    folder = tmp_path_factory.mktemp("elsewhere")
    # The sample, with a backtest of five years in place of fifteen.
    Study(plan=BacktestPlan(first_origin="2020-01")).save(folder / "study.json")
    with ExitStack() as servers:

        @cache
        def start(*options):
            started = serve("--study", "study.json", *options, command=command, folder=folder)
            return servers.enter_context(started)

        yield start


@pytest.fixture(scope="module")
def address(server):
    """Work ahead is of no use to tests that leave each book after a page or two."""
    return server("--no-work-ahead")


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
    page = new_visitor(browser, address, "Data", all_requests)
    yield page
    page.context.close()


@pytest.fixture
def page(regular, requests):
    """The Data page, started again. Loading the dashboard afresh takes a browser some seconds."""
    go(regular, "Data")
    start_again(regular)
    open_tab(regular, "Reading")
    return regular
