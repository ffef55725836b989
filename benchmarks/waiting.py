"""How long people wait on a mid-sized book, against an earlier revision in the same run.

    python -m benchmarks.waiting [LOANS] [--macro FILE]... [--forbearance excuse] [--against REV]

With no file it simulates 150,000 loans. Run it in a clone, which has the earlier revision.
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
from benchmarks.browser import chromium, empty_round_trip, round_trip
from pages.parts.shell import PAGES
from tests import dashboard
from tests.dashboard import rerun, serve, settle, watched

ROOT = Path(__file__).parents[1]
_FIRST_RELEASE = "475897e"
_SECONDS_ON_OVERVIEW = 20
# Only what both revisions have, each in a process of its own.
_LIBRARY = """import json, sys, time
import riskcore
from riskcore.forecast.projection import Projector
from riskcore.validation.comparison import usual_variants

def seconds(job):
    start = time.perf_counter()
    job()
    return time.perf_counter() - start

loans, macro, definitions = json.loads(sys.argv[1])
book = riskcore.read(loans, macro, **definitions)
projector = Projector(riskcore.fit(book), book)
severe = riskcore.preset("Severe", book)
variants = usual_variants(book, riskcore.Spec())
print(json.dumps({
    "A slider's projection": min(seconds(lambda: projector.project(severe)) for _ in range(5)),
    "The comparison": seconds(lambda: riskcore.compare(book, variants)),
    "One automatic backtest": seconds(lambda: riskcore.backtest(book)),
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
    """Overview of the code in that folder, with the times and memory that it took to get there."""
    os.environ["PYTHONPATH"] = str(code)
    with browser.new_context() as context:
        page = watched(context.new_page())
        start = time.perf_counter()
        with serve(*arguments, folder=code) as address:
            with rerun(page):
                page.goto(address)
                page.locator(".js-plotly-plot").first.wait_for()
                found = {"Launch to the first chart": time.perf_counter() - start}
            found["Launch to a finished Overview"] = time.perf_counter() - start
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


def in_the_library(code: Path, files: str) -> dict[str, float]:
    environment = os.environ | {"PYTHONPATH": str(code)}
    command = [sys.executable, "-c", _LIBRARY, files]
    return json.loads(subprocess.check_output(command, cwd=code, env=environment))


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("loans", nargs="?", type=os.path.abspath)
    parser.add_argument("--macro", action="append", default=[], type=os.path.abspath)
    parser.add_argument("--forbearance", default="count")
    parser.add_argument("--against", default=_FIRST_RELEASE)
    given = parser.parse_args()
    dashboard.PATIENCE = 900_000
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        earlier = Path(folder) / "earlier"
        archive = subprocess.check_output(["git", "archive", given.against], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as packed:
            packed.extractall(earlier)
        loans = given.loans or str(riskcore.simulate(Path(folder) / "loans", loans=150_000))
        options = [loans, f"--forbearance={given.forbearance}"]
        options += [f"--macro={file}" for file in given.macro]
        files = json.dumps([loans, given.macro, {"forbearance": given.forbearance}])
        empty = empty_round_trip(browser)

        def beside_empty(work: str, seconds: float) -> None:
            print(
                f"{work}: {seconds:.2f} s; {seconds / empty:.1f} times an empty app's", flush=True
            )

        with launched(browser, ROOT) as (page, _):
            page.wait_for_timeout(1000 * _SECONDS_ON_OVERVIEW)
            for title in list(PAGES)[1:]:
                beside_empty(f"The sample, {title}", opening(page, title))
        with launched(browser, ROOT, *options) as (page, ours):
            for title in ("Scenarios", "Provisions"):
                beside_empty(f"The book, {title}, at once", opening(page, title))
            opening(page, "Scenarios")
            beside_empty("The book, a slider's first answer", round_trip(page)[0])
        with launched(browser, earlier, *options) as (_, theirs):
            pass
        ours |= in_the_library(ROOT, files)
        theirs |= in_the_library(earlier, files)
    for work, figure in ours.items():
        then = theirs[work]
        print(f"{work}: {figure:.2f}; at {given.against}: {then:.2f}; {then / figure:.1f} to 1")


if __name__ == "__main__":
    main()
