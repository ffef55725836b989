"""How long people wait on a mid-sized book, against an earlier revision in the same run.

    python -m benchmarks.waiting [LOANS SMALLER] [--macro FILE]... [--forbearance excuse]
                                 [--against REV]

With no files it simulates 150,000 and 20,000 loans. Run it in a clone, which has the earlier
revision.
"""

import argparse
import io
import json
import os
import re
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil
from playwright.sync_api import Browser, Page

import riskcore
from benchmarks.browser import chromium, round_trip
from tests import dashboard
from tests.dashboard import rerun, serve, settle, watched

ROOT = Path(__file__).parents[1]
_LAST_RELEASE = "9cdd9ca"
_SECONDS_TO_REST = 30
# Only what both revisions have, each in a process of its own.
_LIBRARY = """import json, sys, time
import riskcore
from riskcore.forecast.projection import Projector

def seconds(job):
    start = time.perf_counter()
    job()
    return time.perf_counter() - start

loans, smaller, macro, definitions = json.loads(sys.argv[1])
book = riskcore.read(loans, macro, **definitions)
small = riskcore.read(smaller, macro, **definitions)
projector = Projector(riskcore.fit(book), book)
severe = riskcore.preset("Severe", book)
print(json.dumps({
    "A slider's exact projection": min(
        seconds(lambda: projector.project(severe)) for _ in range(5)
    ),
    "The automatic backtest": seconds(lambda: riskcore.backtest(book)),
    "The same on the smaller book": seconds(lambda: riskcore.backtest(small)),
}))
"""
# Milliseconds from a click in the menu until the page has its title and its script has ended.
_PAGE_TRIP = """async title => {
  const app = document.querySelector('[data-testid=stApp]');
  const links = [...document.querySelectorAll('[data-testid=stSidebar] a')];
  const start = performance.now();
  links.find(each => each.innerText.trim().endsWith(title)).click();
  while (document.querySelector('h1')?.innerText !== title
    || app.dataset.testScriptState !== 'notRunning') await new Promise(requestAnimationFrame);
  return performance.now() - start;
}"""


@contextmanager
def launched(
    browser: Browser, code: Path, *arguments: str
) -> Iterator[tuple[Page, dict[str, float]]]:
    """Overview of the code in that folder, with the time and memory that it took to get there."""
    os.environ["PYTHONPATH"] = str(code)
    with browser.new_context() as context:
        page = watched(context.new_page())
        start = time.perf_counter()
        with serve(*arguments, folder=code) as address:
            with rerun(page):
                page.goto(address)
                page.locator(".js-plotly-plot").first.wait_for()
            found = {"Launch to a finished Overview": time.perf_counter() - start}
            found["Peak memory by then (GB)"] = server_peak()
            yield page, found


def server_peak() -> float:
    server = next(p for p in psutil.Process().children() if "app.py" in " ".join(p.cmdline()))
    peak = re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{server.pid}/status").read_text())
    return int(peak[0]) * 1024 / 1e9


def opening(page: Page, title: str) -> float:
    seconds = page.evaluate(_PAGE_TRIP, title) / 1000
    settle(page)
    return seconds


def in_the_browser(browser: Browser, code: Path, options: list[str]) -> dict[str, float]:
    with launched(browser, code, *options) as (page, found):
        found["Provisions, opened cold"] = opening(page, "Provisions")
    with launched(browser, code) as (page, _):
        # The server works ahead on other pages at first, which would share the cores.
        page.wait_for_timeout(1000 * _SECONDS_TO_REST)
        opening(page, "Scenarios")
        found["A slider on the sample, to its last chart"] = round_trip(page)[1]
    return found


def in_the_library(code: Path, files: str) -> dict[str, float]:
    environment = os.environ | {"PYTHONPATH": str(code)}
    command = [sys.executable, "-c", _LIBRARY, files]
    return json.loads(subprocess.check_output(command, cwd=code, env=environment))


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("loans", nargs="?", type=os.path.abspath)
    parser.add_argument("smaller", nargs="?", type=os.path.abspath)
    parser.add_argument("--macro", action="append", default=[], type=os.path.abspath)
    parser.add_argument("--forbearance", default="count")
    parser.add_argument("--against", default=_LAST_RELEASE)
    given = parser.parse_args()
    dashboard.PATIENCE = 900_000
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        earlier = Path(folder) / "earlier"
        archive = subprocess.check_output(["git", "archive", given.against], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as packed:
            packed.extractall(earlier)
        loans = given.loans or str(riskcore.simulate(Path(folder) / "loans", loans=150_000))
        smaller = given.smaller or str(riskcore.simulate(Path(folder) / "smaller", loans=20_000))
        options = [loans, f"--forbearance={given.forbearance}"]
        options += [f"--macro={file}" for file in given.macro]
        files = json.dumps([loans, smaller, given.macro, {"forbearance": given.forbearance}])
        ours, theirs = (
            in_the_browser(browser, code, options) | in_the_library(code, files)
            for code in (ROOT, earlier)
        )
    for work, figure in ours.items():
        then = theirs[work]
        print(f"{work}: {figure:.2f}; at {given.against}: {then:.2f}; {then / figure:.1f} to 1")


if __name__ == "__main__":
    main()
