"""Timing the dashboard in Chromium."""

import statistics
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import Browser, Page, sync_playwright

from tests.dashboard import CHROMIUM, QUIET, serve, settle

EMPTY = """import streamlit as st
st.title("Empty")
st.metric("Value", st.slider("Slider", 0, 100))
"""
# Milliseconds from a key press on the slider until a figure has changed, and until the page rests.
_ROUND_TRIP = """async () => {
  const figure = () => document.querySelectorAll('[data-testid=stMetricValue]');
  const text = () => [...figure()].map(each => each.innerText).join();
  const app = document.querySelector('[data-testid=stApp]');
  const before = text();
  await new Promise(go => document.addEventListener('keyup', go, {once: true, capture: true}));
  const start = performance.now();
  while (text() === before) await new Promise(requestAnimationFrame);
  const first = performance.now() - start;
  while (app.dataset.testScriptState !== 'notRunning') await new Promise(requestAnimationFrame);
  return [first, performance.now() - start];
}"""


@contextmanager
def chromium() -> Iterator[Browser]:
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)


@contextmanager
def empty_app() -> Iterator[str]:
    """The address of a Streamlit app with one slider."""
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder) / "empty.py"
        script.write_text(EMPTY)
        with serve(script=script, folder=folder) as address:
            yield address


def round_trip(page: Page) -> tuple[float, float]:
    """Median seconds from moving the first slider to its figures, and to its last chart."""
    settle(page)
    times = []
    for _ in range(9):
        page.evaluate(f"() => {{ window.trip = ({_ROUND_TRIP})() }}")
        page.get_by_role("slider").first.press("ArrowRight")
        times.append(page.evaluate("window.trip"))
        settle(page)
    first, whole = (statistics.median(each) / 1000 for each in zip(*times, strict=True))
    return first, whole


def empty_round_trip(browser: Browser) -> float:
    with empty_app() as address, browser.new_context() as context:
        page = context.new_page()
        page.goto(address)
        return round_trip(page)[1]
