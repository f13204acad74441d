"""The examples in the docs run as they are written."""

import importlib.util
import re
import shlex
import shutil
import subprocess
import sys

import pytest

import trialsim
from tests import manual
from tests.support import ROOT, SCENARIOS, scenario
from trialsim.scenario import yaml_text
from trialsim.scenario.fields import fields_of
from trialsim.scenario.operations import Operations

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL
    )


WITH_CODE = [
    pytest.param(page, id=page.stem, marks=() if page.stem == "README" else pytest.mark.slow)
    for page in PAGES
    if blocks(page, "python")
]


@pytest.mark.parametrize("page", WITH_CODE)
def test_a_pages_code_runs(page, tmp_path):
    if page.stem == "sampler" and not importlib.util.find_spec("numpyro"):
        pytest.skip("NumPyro is not installed")
    shutil.copytree(SCENARIOS, tmp_path / "scenarios")
    commands = [shlex.split(b) for b in blocks(page, "sh") if page.stem == "tutorial"]
    (tmp_path / "page.py").write_text("\n".join(blocks(page, "python")), "utf-8")
    for words in [
        *(["-m", *command] for command in commands),
        ["-W", "error::UserWarning", "page.py"],
    ]:
        quick = ["50" if word == "2000" else word for word in words]
        done = subprocess.run(
            [sys.executable, *quick], cwd=tmp_path, capture_output=True, text=True
        )
        assert (done.returncode, done.stderr) == (0, ""), words


@pytest.mark.parametrize(
    "fragment", blocks(ROOT / "docs/scenarios.md", "yaml"), ids=lambda f: f[:8]
)
def test_a_fragment_of_the_scenario_reference_runs(fragment):
    data, _ = yaml_text.read(fragment, "fragment")
    if data.keys() <= fields_of(Operations).keys():
        data = {"operations": data if "sites" in data else {"accrual": {"rate": 25}, **data}}
    toxicity = {"use": "binary", "endpoint": "toxicity", "probability": 0.1}
    truths = {"any": [{"use": "exponential", "median": 12}, toxicity]}
    scenario = trialsim.load(SCENARIOS / "survival.yaml").set({"truths": truths, **data})
    assert trialsim.simulate(scenario, replicates=2).trials.looks.min() >= 1


@pytest.mark.parametrize(
    "fragment", blocks(ROOT / "docs/methods/program-value.md", "yaml"), ids=lambda f: f[:5]
)
def test_a_part_of_a_global_program_runs(fragment):
    truth = {"use": "pfs_os", "pfs_median": 5, "os_median": 12, "kendall": 0.5}
    looks, rule = [{"events": 50, "endpoint": "os"}], {"use": "group_sequential"}
    made = scenario(truth=truth, operations={"costs": {"month": 1}}, looks=looks, rule=rule)
    made = made.set(yaml_text.read(fragment, "fragment")[0])
    assert trialsim.simulate(made, replicates=2).trials.events.min() >= 50


@pytest.mark.parametrize(
    "fragment", blocks(ROOT / "docs/decisions-from-a-file.md", "yaml"), ids=lambda f: f[:5]
)
def test_a_decision_from_a_file_runs(fragment):
    strata = {"strata": {"positive": 0.4, "negative": 0.6}}
    made = scenario(top=strata, patients=400, **yaml_text.read(fragment, "fragment")[0])
    assert not trialsim.simulate(made, replicates=2).trials.flagged.any()


def test_ci_runs_the_readmes_test_command():
    assert blocks(ROOT / "README.md", "sh")[1].strip() in (ROOT / ".ci/run").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        headings = re.findall(
            r"^#+ (.*)", target.read_text("utf-8", errors="replace"), re.MULTILINE
        )
        slugs = [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
        assert not anchor or anchor in slugs, f"{file}#{anchor}"


@pytest.mark.parametrize(
    "fragment", blocks(ROOT / "docs/design-studies.md", "yaml"), ids=lambda f: f[:5]
)
def test_a_grid_in_the_docs_runs(fragment):
    scenario = trialsim.load(SCENARIOS / "survival.yaml").set(
        yaml_text.read(fragment, "fragment")[0]
    )
    if scenario.optimize:
        assert len(trialsim.optimize(scenario, replicates=5, progress=False).table) == 15
    else:
        assert trialsim.simulate(scenario, replicates=1, progress=False).trials.point.max() >= 3


def test_the_reference_is_that_of_the_code():
    for file, text in manual.pages().items():
        assert file.read_text("utf-8") == text, "run python -m tests.manual"
