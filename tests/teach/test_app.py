"""`trialsim teach` itself, in a browser."""

import os
import re
import signal
import subprocess
import sys

import pytest

import trialsim
from tests.report.browser import needs_browser, watched
from tests.support import ROOT
from trialsim.teach.game import GAME

pytest.importorskip("marimo")
PATIENCE = 120_000  # milliseconds, for a busy machine


@pytest.fixture
def address(tmp_path):
    server = subprocess.Popen(
        [sys.executable, "-m", "trialsim", "teach", "--port", "0", "--no-browser", "--seed", "2"],
        cwd=tmp_path,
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


@pytest.mark.slow
@needs_browser
def test_a_class_moves_sliders_takes_a_lesson_and_plays_the_game(address, tmp_path):
    from playwright.sync_api import expect

    expect.set_options(timeout=PATIENCE)
    with watched(address) as (page, said, requests):
        page.set_default_timeout(PATIENCE)
        chart, sites = page.locator(".pictures img").first, page.get_by_role("slider", name="Sites")

        before = chart.get_attribute("src")
        sites.press("End")
        expect(chart).not_to_have_attribute("src", before)
        assert chart.evaluate("async image => (await image.decode(), image.naturalWidth)") > 1000
        with page.expect_download() as download:
            page.get_by_text("Download the scenario").locator("visible=true").click()
        download.value.save_as(tmp_path / "mine.yaml")
        assert trialsim.load(tmp_path / "mine.yaml").get("operations.sites.0.count") == 200

        sites.press("Home")
        expect(page.get_by_text("With no sites, nobody can enrol")).to_be_visible()
        expect(chart).to_have_count(0)

        page.get_by_role("tab", name="1 Enrolment").click()
        expect(page.locator(".sentences")).to_contain_text("300 ÷ (40 × 0.5) = 15.0 months")
        page.get_by_role("switch").click()
        expect(page.locator(".answer")).to_have_count(0)

        page.get_by_role("tab", name="Be the DSMB").click()
        for meeting, move in enumerate(["Continue the trial"] * 3 + ["Declare success"], 1):
            expect(page.get_by_text(f"Closed report for meeting {meeting} of 4")).to_be_visible()
            expect(page.locator(".pictures img")).to_have_count(4)
            page.get_by_role("button", name=move).click()
        trial = trialsim.simulate(GAME.scenario({}), replicates=1, seed=2).trials.iloc[0]
        figures = page.locator(".figures")
        expect(figures).to_contain_text(f"{trial.hazard_ratio:g} true hazard ratio")
        expect(figures).to_contain_text("success at meeting 4 your decision")
        expect(figures).to_contain_text(f"{trial.outcome} at meeting {trial.looks} the rule")
        assert page.url == f"{address}&page=dsmb"

        page.goto(address.replace("seed=2", "seed=two&page=unknown"))
        expect(page.get_by_text("The seed must be a whole number")).to_be_visible()

    # marimo reports its own start at the two lowest levels.
    assert [each for each in said if each[0] not in ("debug", "log")] == []
    here = address.split("/")[2]
    local = (f"http://{here}/", f"ws://{here}/", f"blob:http://{here}/", "data:")
    assert [each for each in requests if not each.startswith(local)] == []
