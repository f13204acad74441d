"""The manual's examples run, and its links lead somewhere."""

import importlib.util
import os
import re
import shutil
import subprocess
import sys

import pytest

import trialsim
from tests import manual
from tests.examples import DOCS, PAGES, blocks, name_of
from tests.support import ROOT, SCENARIOS
from trialsim.contract import registry

HAVE_THEIR_OWN_TESTS = "from-simpy", "packaging-a-plugin"


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [
        page
        for page in PAGES
        if (blocks(page, "python") or blocks(page, "sh")) and page.stem not in HAVE_THEIR_OWN_TESTS
    ],
    ids=name_of,
)
def test_a_pages_code_and_commands_run(page, tmp_path):
    if page.stem == "sampler" and not importlib.util.find_spec("numpyro"):
        pytest.skip("NumPyro is not installed")
    shutil.copytree(SCENARIOS, tmp_path / "scenarios")
    done = subprocess.run(
        [sys.executable, "-m", "tests.examples", page],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr


def test_ci_runs_the_readmes_test_command():
    assert blocks(ROOT / "README.md", "sh")[1].strip() in (ROOT / ".ci/run").read_text()


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        headings = re.findall(
            r"^#+ (.*)", target.read_text("utf-8", errors="replace"), re.MULTILINE
        )
        slugs = [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
        assert not anchor or anchor in slugs, f"{file}#{anchor}"


def test_the_readme_leads_to_every_page():
    readme = (ROOT / "README.md").read_text("utf-8")
    for page in DOCS.glob("*/*.md"):
        assert (
            page.parent.name == "validation" or f"({page.relative_to(ROOT).as_posix()})" in readme
        )


def test_the_docs_list_every_built_in_rule_and_statistic():
    rules = (DOCS / "how-to/choosing-a-rule.md").read_text("utf-8")
    assert set(re.findall(r"\[`(\w+)`\]", rules)) == set(registry.BUILT_IN["rule"])
    statistics = (DOCS / "reference/statistics.md").read_text("utf-8")
    assert set(re.findall(r"`(\w+)`", statistics)) >= set(trialsim.stats.__all__)


def test_the_reference_is_that_of_the_code():
    for file, text in manual.pages().items():
        assert file.read_text("utf-8") == text, "run python -m tests.manual"
