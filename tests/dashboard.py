"""Running the dashboard on loopback and driving it in Chromium."""

import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

from playwright.sync_api import expect

CHROMIUM = os.environ.get("RISKCORE_CHROMIUM") or next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
)
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
LOCAL = ["--server.address=127.0.0.1", "--browser.gatherUsageStats=false"]
PATIENCE = 120_000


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


def settle(page):
    """Wait until the page has run to its end, and stays there."""
    app, still = page.get_by_test_id("stApp"), 0
    page.locator("h1").wait_for(timeout=PATIENCE)
    while still < 3:
        running = app.get_attribute("data-test-script-state") != "notRunning"
        still = 0 if running else still + 1
        expect(app).to_have_attribute("data-test-script-state", "notRunning", timeout=PATIENCE)
        page.wait_for_timeout(150)


def go(page, title):
    page.get_by_test_id("stSidebar").get_by_role("link", name=title).click()
    expect(page.locator("h1")).to_have_text(title, timeout=PATIENCE)
    settle(page)


def upload(page, files, box=0):
    with page.expect_response(lambda response: "upload_file" in response.url):
        page.locator("input[type=file]").nth(box).set_input_files(files)
    page.wait_for_timeout(500)
    settle(page)


def choose(page, label, option):
    box = page.get_by_role("combobox", name=label).first
    box.click()
    box.fill(option)
    page.get_by_role("option", name=option, exact=True).click()
    settle(page)


def press(page, name):
    page.get_by_role("button", name=name).click()
    settle(page)


def open_tab(page, name):
    page.get_by_role("tab", name=name).click()
    settle(page)


def text(page):
    return page.get_by_test_id("stMain").inner_text().replace("\u2060", "")


def errors(page):
    failures = page.locator("[data-testid=stException], [data-testid=stAlertContentError]")
    return [message.replace("\u2060", "") for message in failures.all_inner_texts()]
