import os

import pytest
from playwright.sync_api import sync_playwright

from tests.dashboard import CHROMIUM, QUIET


@pytest.fixture(scope="module")
def browser():
    if CHROMIUM is None and not os.environ.get("CI"):
        pytest.skip("no Chromium on PATH; set RISKCORE_CHROMIUM to a browser")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=[*QUIET, "--disable-gpu"])
