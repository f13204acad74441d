"""`trialsim teach` itself, in a browser."""

import contextlib
import os
import re
import signal
import subprocess
import sys

import pytest

import trialsim
from tests.report.browser import needs_browser, watched
from tests.support import ROOT, SCENARIOS
from tests.teach.support import assert_usable, settings_of
from trialsim.teach import built_in_game
from trialsim.teach.builder import BUILDER

pytest.importorskip("uvicorn")
pytestmark = [pytest.mark.slow, needs_browser]
PATIENCE = 120_000  # milliseconds, for a busy machine


@contextlib.contextmanager
def served(*arguments):
    """Its address. It must close quietly on Ctrl+C."""
    server = subprocess.Popen(
        [sys.executable, "-m", "trialsim", "teach", "--port", "0", "--no-browser", *arguments],
        env={**os.environ, "PYTHONPATH": str(ROOT)},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )
    try:
        lines = (re.search(r"http://127\.0\.0\.1:\S+", line) for line in server.stdout)
        yield next(filter(None, lines))[0]
        server.send_signal(signal.SIGINT)
        assert (server.communicate(timeout=60)[1], server.returncode) == ("", 0)
    finally:
        server.kill()


@pytest.fixture(scope="module")
def address():
    with served("--seed", "2") as found:
        yield found


@contextlib.contextmanager
def visited(address):
    """The page, which must say nothing in the console and ask nothing of another machine."""
    from playwright.sync_api import expect

    expect.set_options(timeout=PATIENCE)
    with watched(address) as (page, said, requests):
        page.set_default_timeout(PATIENCE)
        yield page, expect
    assert said == []
    here = address.split("/")[2]
    local = (f"http://{here}/", f"blob:http://{here}/", "data:")
    assert [each for each in requests if not each.startswith(local)] == []


def test_a_download_straight_after_a_change_holds_that_change(address, tmp_path):
    with visited(address) as (page, _):
        page.get_by_role("slider", name="Sites").press("End")
        page.get_by_label("Seed").fill("77")
        with page.expect_download() as download:
            page.get_by_text("Download the scenario").click()
        download.value.save_as(file := tmp_path / "mine.yaml")
    assert trialsim.load(file).get("operations.sites.0.count") == 200
    assert "--seed 77" in file.read_text("utf-8")


def test_the_address_keeps_the_sliders_the_month_and_the_hidden_answer(address):
    first = trialsim.simulate(
        BUILDER.scenario(settings_of(BUILDER)), replicates=1, seed=2
    ).looks.iloc[0]
    with visited(address) as (page, expect):
        chart, sites = page.locator(".pictures img").first, page.get_by_role("slider", name="Sites")
        page.get_by_role("button", name="Look 1: meeting").click()
        expect(page.locator(".calendar output")).to_have_text(month := f"{first.met:.1f}")
        before = chart.get_attribute("src")
        sites.press("End")
        expect(chart).not_to_have_attribute("src", before)
        expect(page.locator(".calendar output")).to_have_text(month)
        sites.press("Home")
        expect(page.get_by_text("With no sites, nobody can enrol")).to_be_visible()
        page.go_back()
        expect(sites).to_have_value("200")
        expect(chart).to_be_visible()

        page.get_by_role("tab", name="1 Enrolment").click()
        expect(page.locator(".sentences")).to_contain_text("300 ÷ (40 × 0.5) = 15.0 months")
        page.get_by_role("switch").click()
        page.reload()
        expect(page.locator(".sentences")).to_contain_text("The answer is hidden")

        page.goto(address.replace("seed=2", "seed=two&page=unknown"))
        expect(page.get_by_text("The seed must be a whole number")).to_be_visible()


def test_a_game_is_played_and_outlives_a_reload(address):
    trial = trialsim.simulate(built_in_game.charter().scenario, replicates=1, seed=2).trials.iloc[0]
    with visited(f"{address}&page=dsmb") as (page, expect):
        for meeting, move in enumerate(["Continue the trial"] * 3 + ["Declare success"], 1):
            expect(page.locator("h2")).to_have_text(f"Closed report for meeting {meeting}")
            expect(page.locator(".pictures img")).to_have_count(4)
            page.get_by_role("button", name=move).click()
        page.reload()
        figures = page.locator(".figures")
        expect(figures).to_contain_text(f"{trial.hazard_ratio:g} true hazard ratio")
        expect(figures).to_contain_text("Declare success at meeting 4 your decision")
        page.go_back()
        expect(page.locator("h2")).to_have_text("Closed report for meeting 4")


def test_every_page_is_usable_on_a_projector_and_on_a_tablet(address):
    with visited(address) as (page, _):
        keys = page.locator("nav button").evaluate_all("tabs => tabs.map(tab => tab.value)")
        assert len(keys) == 9
        for key in keys:
            page.goto(f"{address}&page={key}")
            assert_usable(page)


def test_a_slow_page_shows_progress_and_a_stopped_server_gets_a_sentence():
    from playwright.sync_api import expect

    with contextlib.ExitStack() as server:
        address = server.enter_context(served(str(SCENARIOS / "seamless.yaml")))
        with watched(address) as (page, _, _):
            assert_usable(page)
            held = []
            page.route("**/answer*", lambda request: held.append(request))
            page.get_by_role("tab", name="Many trials").click()
            expect(page.locator("#waiting")).to_contain_text("Simulating")
            expect(page.locator("#waiting")).to_be_visible()
            server.close()
            held[0].continue_()
            expect(page.get_by_text("The classroom has been closed")).to_be_visible()
