"""Running the dashboard on loopback and driving it in Chromium."""

import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from weakref import WeakKeyDictionary

from playwright.sync_api import expect
from streamlit.proto.BackMsg_pb2 import BackMsg
from streamlit.proto.ForwardMsg_pb2 import ForwardMsg

# The headless shell does the same work with a third less of the processor.
_BROWSERS = ["chromium-headless-shell", "chromium", "chromium-browser", "google-chrome"]
CHROMIUM = os.environ.get("RISKCORE_CHROMIUM") or next(
    filter(None, map(shutil.which, _BROWSERS)), None
)
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
LOCAL = ["--server.address=127.0.0.1", "--browser.gatherUsageStats=false"]
PATIENCE = 120_000
ANSWERS = {
    "Data": "prepayments.",
    "Explore": "Risk is most concentrated",
    "Screening": "The strongest",
    "Models": "It drives every other page",
    "Hazard curves": "The default hazard averages",
    "Backtests": "last year's rate",
    "Scenarios": "takes the 12-month PD",
    "Provisions": "impairment over 3 years",
    "Loan": "lifetime PD",
    "Report": "IFRS 9 allowance",
    "Overview": "12-month expected loss",
}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextmanager
def serve(
    *arguments, command=(sys.executable, "-m", "riskcore"), folder=None, script=None, port=None
):
    """The dashboard, or with `script` a plain Streamlit app."""
    port = port or free_port()
    options = ["app", *map(str, arguments), "--port", str(port), "--no-browser"]
    if script:
        command, options = (
            (sys.executable, "-m", "streamlit"),
            ["run", script, f"--server.port={port}", "--server.headless=true", *LOCAL],
        )
    server = subprocess.Popen([*command, *options], cwd=folder, stdout=subprocess.DEVNULL)
    try:
        for _ in range(1200):
            assert server.poll() is None, "the server stopped"
            with socket.socket() as client:
                if client.connect_ex(("127.0.0.1", port)) == 0:
                    break
            time.sleep(0.05)
        yield f"http://127.0.0.1:{port}"
    finally:
        server.kill()
        server.wait()


# Widgets and charts are drawn after the script ends: each kind fetches its code on first use.
_AT_REST = """() => {
  const all = selector => [...document.querySelectorAll(selector)];
  const shown = selector => all(selector).filter(each => each.checkVisibility());
  const resting = all('[data-test-script-state=notRunning] h1').length
    && !shown('[data-testid*=Skeleton]').length
    && shown('[data-testid=stPlotlyChart]').every(chart => chart.querySelector('.main-svg'));
  const seen = resting ? document.body.innerText : null;
  if (seen === null || seen !== window.rest?.seen) window.rest = {seen, looks: 0};
  return ++window.rest.looks > 4;
}"""


class Runs:
    """The page's runs, read off its socket: the page itself shows a run late, or not at all."""

    def __init__(self):
        self.finished, self.waiting = 0, False

    def watch(self, connection):
        connection.on("framesent", self._sent)
        connection.on("framereceived", self._received)

    def _sent(self, frame):
        self.waiting |= BackMsg.FromString(frame).HasField("rerun_script")

    def _received(self, frame):
        message = ForwardMsg.FromString(frame)
        cut_short = message.script_finished == ForwardMsg.FINISHED_EARLY_FOR_RERUN
        if message.HasField("script_finished") and not cut_short:
            self.finished, self.waiting = self.finished + 1, False


_runs = WeakKeyDictionary()


def watched(page):
    """A new page, made ready for `rerun` and the actions below."""
    _runs[page] = Runs()
    page.on("websocket", _runs[page].watch)
    page.set_default_timeout(PATIENCE)
    return page


def _wait(page, done):
    deadline = time.monotonic() + PATIENCE / 1000
    while not done():
        assert time.monotonic() < deadline, "the page did not finish its run"
        page.wait_for_timeout(30)


def settle(page):
    """Wait until the page has run to its end, is drawn, and stays as it is."""

    def at_rest():
        page.evaluate("delete window.rest")
        page.wait_for_function(_AT_REST, polling=60, timeout=PATIENCE)
        return not (page in _runs and _runs[page].waiting)

    _wait(page, at_rest)


@contextmanager
def rerun(page):
    """Wait for the run that an action starts, however late it begins."""
    before = _runs[page].finished
    yield
    _wait(page, lambda: _runs[page].finished > before)
    settle(page)


def go(page, title):
    with rerun(page):
        page.get_by_test_id("stSidebar").get_by_role("link", name=title).click()
    expect(page.locator("h1")).to_have_text(title)


def upload(page, files, label="Loan files", replacing=True):
    box = page.get_by_test_id("stFileUploader").filter(has_text=label)
    with rerun(page):
        box.locator("input[type=file]").set_input_files(files)
    if replacing:
        agree(page)


def agree(page):
    """To replace the loaded book, if the page asks."""
    if page.get_by_role("button", name="Replace it").count():
        press(page, "Replace it")


def start_again(page):
    press(page, "Start again")
    agree(page)


def models(page, tab):
    """Straight to a tab of Models, without waiting for every family to be fitted."""
    page.get_by_test_id("stSidebar").get_by_role("link", name="Models").click()
    with rerun(page):
        page.get_by_role("tab", name=tab).click()


def choose(page, label, option):
    box = page.get_by_role("combobox", name=label).first
    box.click()
    box.fill(option)
    page.get_by_role("option", name=option, exact=True).click()
    settle(page)


def press(page, name):
    with rerun(page):
        page.get_by_role("button", name=name).click()


def open_tab(page, name):
    tab = page.get_by_role("tab", name=name)
    if tab.get_attribute("aria-selected") != "true":
        tab.click()
        settle(page)


def unfold(page, label):
    fold = page.locator("details").filter(has=page.locator("summary", has_text=label)).first
    if fold.get_attribute("open") is None:
        fold.locator("summary").first.click()
    settle(page)


def text(page):
    return page.get_by_test_id("stMain").inner_text().replace("\u2060", "")


def errors(page):
    failures = page.locator("[data-testid=stException], [data-testid=stAlertContentError]")
    return [message.replace("\u2060", "") for message in failures.all_inner_texts()]


def headlines(page):
    return page.get_by_test_id("stMetricValue").all_inner_texts()


def answer(page):
    return page.locator("strong").first.inner_text()


def check(page, title):
    assert errors(page) == []
    assert ANSWERS[title] in text(page)
    if title not in ("Data", "Models", "Report"):
        expect(page.locator(".js-plotly-plot").first).to_be_visible()


def download(page, label, folder):
    with page.expect_download() as started:
        page.get_by_role("button", name=label).click()
    started.value.save_as(file := folder / started.value.suggested_filename)
    return file
