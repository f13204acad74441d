"""Each block of YAML in the manual runs, once it is put in its place in some scenario."""

import functools

import pytest

import trialsim
from tests.examples import PAGES, blocks, file_named_by, name_of
from tests.support import SCENARIOS, Proceed, scenario
from trialsim.scenario import yaml_text
from trialsim.scenario.fields import fields_of
from trialsim.scenario.operations import Operations

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::trialsim.ScenarioWarning")]
SHIPPED = "survival", "confirmatory", "two_populations", "simon"


@functools.cache
def hosts():
    """Scenarios that between them have the arms, endpoints and looks that the manual names."""
    deaths = {"use": "exponential", "median": 12}
    counts = [{"events": n, "endpoint": "os"} for n in (20, 40)]
    with_toxicity = {
        "truth": [deaths, {"use": "binary", "endpoint": "toxicity", "probability": 0.1}],
        "top": {
            "strata": {"positive": 0.4, "negative": 0.6},
            "endpoints": {"toxicity": {"better": "lower"}},
        },
        "patients": 400,
        "looks": [*counts, {"wait": 6, "after": "accrual_closes"}],
    }
    return [
        *(trialsim.load(SCENARIOS / f"{name}.yaml") for name in SHIPPED),
        scenario(**with_toxicity),
        scenario(
            arms=["control", "A", "B", "C"],
            allocation={"control": 1, "A": 1, "B": 1},
            **with_toxicity,
        ),
        scenario(
            arms=["placebo", "low", "middle", "high"],
            top={"doses": [0, 1, 2, 4]},
            truth={"use": "continuous", "mean": 0, "sd": 1},
            looks=[{"readings": 100}],
        ),
        trialsim.load(SCENARIOS / "optimus.yaml"),
    ]


def placed(fragment, host):
    design, truth = next(iter(host.designs)), next(iter(host.truths))
    if isinstance(fragment, list) or "use" in fragment:
        plain = {"patients": 200, "looks": [{"month": 12}], "rule": Proceed()}
        return host.set({"truths": {truth: fragment}, "designs": {design: plain}, "endpoints": {}})
    host = host.set("designs", {design: host.designs[design]})
    keys, path = fragment.keys(), f"designs.{design}"
    if "format" in keys:
        return trialsim.Scenario(**{key: fragment[key] for key in keys - {"format"}})
    if keys <= fields_of(Operations).keys():
        pool = {} if "sites" in keys else {"accrual": {"rate": 25}}
        return host.set("operations", pool | fragment)
    if keys <= {"stages"}:
        return host.set(path, fragment)
    if keys <= {"looks", "rule", "observers"}:
        path += ".stages.-1" if host.designs[design].stages else ""
        return host.set({f"{path}.{key}": value for key, value in fragment.items()})
    return host.set(fragment)


def first_that_fits(text):
    refusals = []
    for host in hosts():
        try:
            return placed(yaml_text.read(text, "the fragment")[0], host)
        except trialsim.ScenarioError as refusal:
            refusals.append(str(refusal))
    raise AssertionError("\n".join(refusals))


@pytest.mark.parametrize(
    "text",
    [
        pytest.param(text, id=f"{name_of(page)} {number}")
        for page in PAGES
        for number, text in enumerate(blocks(page, "yaml"), 1)
        if not file_named_by(text)
    ],
)
def test_a_fragment_runs(text):
    made = first_that_fits(text)
    if made.optimize:
        assert len(trialsim.optimize(made, replicates=5, progress=False).table) > 1
    else:
        assert trialsim.simulate(made, replicates=1, progress=False).trials.looks.min() >= 1


def test_a_fragment_with_a_slip_fits_nowhere():
    with pytest.raises(AssertionError, match="sucess"):
        first_that_fits("rule: {use: logrank, sucess: 2}")
