"""A change of view against an empty Streamlit app's round trip, in Chromium.

    python -m benchmarks.explore [FILES AND OPTIONS OF riskcore app]

With no arguments it simulates 150,000 loans.
"""

import statistics
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import Page

import riskcore
from benchmarks.browser import chromium, empty_round_trip
from tests.dashboard import go, press, rerun, serve, settle, watched

_LOANS = 150_000
# Milliseconds from the Enter key until the view's name has changed and the script has finished.
_ROUND_TRIP = """async () => {
  const name = () => [...document.querySelectorAll('[data-testid=stMain] p')]
    .find(each => each.textContent.startsWith('View:'))?.textContent;
  const app = document.querySelector('[data-testid=stApp]');
  const before = name();
  await new Promise(go => document.addEventListener('keydown', go, {once: true, capture: true}));
  const start = performance.now();
  while (name() === before || app.dataset.testScriptState !== 'notRunning')
    await new Promise(requestAnimationFrame);
  await new Promise(requestAnimationFrame);
  return performance.now() - start;
}"""


def change_of_view(page: Page, limits: range) -> float:
    """Each limit on the loans' age gives a view that has not been seen before."""
    press(page, "Change the view")
    box = page.get_by_role("textbox", name="Loan age from")
    times = []
    for limit in limits:
        box.fill(str(limit))
        page.evaluate(f"() => {{ window.trip = ({_ROUND_TRIP})() }}")
        box.press("Enter")
        times.append(page.evaluate("window.trip") / 1000)
        settle(page)
    page.locator("h1").click()
    settle(page)
    return statistics.median(times)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        peer = empty_round_trip(browser)
        arguments = sys.argv[1:] or [str(riskcore.simulate(Path(folder) / "loans", loans=_LOANS))]
        page = watched(browser.new_page())
        with serve(*arguments) as address:
            with rerun(page):
                page.goto(f"{address}/Explore?where=Loan age>=1")
            times = {"Explore": change_of_view(page, range(2, 11))}
            go(page, "Overview")
            times["Overview"] = change_of_view(page, range(11, 20))
    for title, ours in times.items():
        print(
            f"A change of view on {title}: {ours:.2f} s; empty Streamlit app: {peer:.2f} s; "
            f"{ours / peer:.1f} times as long"
        )


if __name__ == "__main__":
    main()
