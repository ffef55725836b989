"""Who may open the dashboard."""

import time

import pytest
from playwright.sync_api import expect, sync_playwright

from pages.parts.shell import PAGES
from riskcore.hosting import Access
from tests.dashboard import (
    CHROMIUM,
    PATIENCE,
    QUIET,
    errors,
    free_port,
    serve,
    settle,
    text,
    watched,
)
from tests.identity_provider import identity_provider


@pytest.mark.parametrize(
    ("email", "verified", "admitted"),
    [
        ("Auditor@Example.org", True, True),
        ("anyone@bank.example", None, True),
        ("anyone@bank.example", False, False),
        ("anyone@bank.example", "false", False),
        ("other@example.org", True, False),
        ("x@notbank.example", True, False),
        ("x@other.example@bank.example", True, False),
        ("", True, False),
    ],
)
def test_the_allow_list(email, verified, admitted):
    assert Access(["auditor@example.org", "@bank.example"]).admits(email, verified) is admitted


def test_a_login_lasts_a_working_day_unless_set():
    def lapsed(hours_ago, **settings):
        return Access(["@bank.example"], **settings).lapsed(time.time() - 3600 * hours_ago)

    assert [lapsed(7.9), lapsed(8.1), lapsed(8.1, hours=24)] == [False, True, False]
    assert Access(["@bank.example"]).lapsed(None)


def test_the_launcher_refuses_to_start_unguarded(run, tmp_path):
    assert "--open-workshop" in run("app", "--host", "0.0.0.0", status=2)
    assert "both --login and --allow" in run("app", "--allow", "@bank.example", status=2)
    (tmp_path / "login.toml").write_text("[auth]\nclient_id = 'riskcore'")
    login = ["--login", tmp_path / "login.toml"]
    assert "both --login and --allow" in run("app", *login, status=2)
    assert "lacks redirect_uri" in run("app", *login, "--allow", "@bank.example", status=2)


@pytest.mark.skipif(CHROMIUM is None, reason="no Chromium on PATH")
def test_every_page_needs_a_login_on_the_allow_list(tmp_path):
    claims, port, login = {"email": "stranger@example.org"}, free_port(), tmp_path / "login.toml"
    with identity_provider(claims) as provider, sync_playwright() as playwright:
        login.write_text(
            f"[auth]\nredirect_uri = 'http://127.0.0.1:{port}/oauth2callback'\n"
            f"cookie_secret = '{'s' * 40}'\nclient_id = 'riskcore'\nclient_secret = 'secret'\n"
            f"server_metadata_url = '{provider}/.well-known/openid-configuration'"
        )
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)
        with serve(
            "--login", login, "--allow", "@bank.example", "--no-work-ahead", port=port
        ) as address:
            page = watched(browser.new_page())
            for title in reversed(PAGES):
                page.goto(f"{address}/{title.replace(' ', '_').replace('Overview', '')}")
                settle(page)
                assert text(page).split() == ["riskcore", "Log", "in"], title
            page.get_by_role("button", name="Log in").click()
            expect(page.get_by_text("not on the allow-list")).to_be_visible(timeout=PATIENCE)
            page.goto(f"{address}/Data")
            settle(page)
            assert "allow-list" in errors(page)[0]
            assert "loans" not in text(page)

            claims["email"] = "officer@bank.example"
            page = watched(browser.new_page())
            page.goto(address)
            page.get_by_role("button", name="Log in").click()
            expect(page.get_by_text("10,000 loans")).to_be_visible(timeout=PATIENCE)
