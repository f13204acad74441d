"""What the engine relies on in any model, and what every model refuses."""

import pickle

import numpy as np
import pytest

from tests.outcomes.helpers import THREE, TWO, patients, sample, uniforms
from trialsim import outcomes
from trialsim.contract import registry
from trialsim.contract.draws import Uniform
from trialsim.contract.errors import ScenarioError
from trialsim.contract.frozen import FrozenDict

# In each, `low` is like the control and `high` is not.
RATIO, SHIFT = FrozenDict(low=1.0, high=0.7), FrozenDict(low=0.0, high=0.1)
JOINT = {"pfs_median": 5.0, "os_median": 12.0, "kendall": 0.5}
FIELDS = {
    "exponential": {"median": 12.0, "hazard_ratio": RATIO},
    "piecewise_exponential": {
        "changes_at": (2.0, 9.0),
        "hazard": (0.0, 0.1, 0.0),
        "hazard_ratio": FrozenDict(low=(1.0,), high=(1.0, 0.6, 0.5)),
    },
    "weibull": {"median": 12.0, "shape": 0.7, "hazard_ratio": RATIO},
    "cure": {"cured": 0.3, "median": 12.0, "shape": 1.3, "hazard_ratio": RATIO},
    "binary": {"probability": 0.3, "odds_ratio": RATIO},
    "continuous": {"mean": 0.3, "sd": 2.0, "difference": SHIFT},
    "pfs_os": JOINT
    | {
        "pfs_hazard_ratio": RATIO,
        "os_hazard_ratio": RATIO,
        "response": FrozenDict(control=0.2, low=0.2, high=0.4),
        "response_at": 2.0,
        "response_correlation": 0.5,
    },
}


def build(name, fields):
    return registry.find("outcome model", name)(**fields)


@pytest.fixture(params=FIELDS)
def model(request):
    return build(request.param, FIELDS[request.param])


def test_public_models_are_registered():
    assert {registry.name_of(getattr(outcomes, name)) for name in outcomes.__all__} >= set(FIELDS)


@pytest.mark.parametrize("rows", [[], [37], list(range(299, 0, -7))])
def test_a_row_depends_on_no_other(model, rows):
    arm, u = np.arange(300) % 3, uniforms(300)
    everyone = model.outcomes(patients(arm, THREE), u)
    some = model.outcomes(patients(arm[rows], THREE), lambda name: u(name)[rows])
    assert some.keys() == model.endpoints().keys()
    for name, values in some.items():
        assert values.dtype == np.float64
        np.testing.assert_array_equal(values, everyone[name][rows])


@pytest.mark.parametrize("edge", [0.0, 1 - 2**-53])
def test_extreme_uniforms_give_numbers(model, edge):
    result = model.outcomes(patients([0, 1, 2], THREE), lambda name: np.full(3, edge))
    for name, endpoint in model.endpoints().items():
        assert (
            result[name] >= 0 if endpoint.kind == "survival" else np.isfinite(result[name])
        ).all()


def test_alike_arms_have_exactly_no_effect(model):
    control, low = (sample(model, arm, THREE, n=500) for arm in THREE[:2])
    for name, endpoint in model.endpoints().items():
        none = 1 if endpoint.kind == "survival" else 0
        assert [model.effect(name, arm, THREE, None) == none for arm in THREE] == [
            True,
            True,
            False,
        ]
        np.testing.assert_array_equal(low[name], control[name])
    assert model.effect("another", "high", THREE, None) is None


def test_a_model_can_go_to_a_worker(model):
    assert {pickle.loads(pickle.dumps(model))} == {model}


@pytest.mark.parametrize("name", FIELDS)
def test_any_number_may_wait_as_a_draw(name):
    def drawn(value):
        if isinstance(value, dict):
            return FrozenDict({arm: drawn(each) for arm, each in value.items()})
        return tuple(map(drawn, value)) if isinstance(value, tuple) else Uniform(low=0.1, high=0.2)

    fields = {k: v if k == "response_at" else drawn(v) for k, v in FIELDS[name].items()}
    assert build(name, fields).endpoints() == build(name, FIELDS[name]).endpoints()


@pytest.mark.parametrize("name", [name for name in FIELDS if name != "pfs_os"])
def test_the_endpoint_names_the_result_and_its_uniforms(name):
    model = build(name, FIELDS[name] | {"endpoint": "mine"})
    result = model.outcomes(patients([2], THREE), {"mine": np.array([0.4])}.__getitem__)
    assert list(result) == list(model.endpoints()) == ["mine"]


EACH = {"control": 0.2, "treatment": 0.3}
PIECES = {"changes_at": (4.0, 8.0), "hazard": (0.1,)}


@pytest.mark.parametrize(
    ("name", "fields", "at", "words"),
    [
        ("exponential", {}, "", "exactly one of median, hazard"),
        ("exponential", {"median": 1, "hazard": 1}, "", "got median and hazard"),
        ("exponential", {"median": EACH, "hazard_ratio": 0.7}, "hazard_ratio", "twice"),
        ("exponential", {"hazard": EACH, "hazard_ratio": 0.7}, "hazard_ratio", "twice"),
        ("exponential", {"median": {"control": 1}}, "median", "'treatment' has no value"),
        ("exponential", {"median": 1, "hazard_ratio": EACH}, "hazard_ratio", "cannot have one"),
        ("piecewise_exponential", PIECES | {"changes_at": (4, 4)}, "changes_at", "increasing"),
        ("piecewise_exponential", PIECES | {"hazard": (1, 2)}, "hazard", "2 values.* 3 pieces"),
        (
            "piecewise_exponential",
            PIECES | {"hazard_ratio": {"treatment": ()}},
            "hazard_ratio.treatment",
            "0 values",
        ),
        (
            "piecewise_exponential",
            PIECES | {"hazard": EACH, "hazard_ratio": (0.7,)},
            "hazard_ratio",
            "twice",
        ),
        ("weibull", {"median": 1, "shape": EACH, "hazard_ratio": 2}, "hazard_ratio", "shape is"),
        ("cure", {"cured": 0.1, "median": EACH, "hazard_ratio": 2}, "hazard_ratio", "twice"),
        ("binary", {"probability": EACH, "odds_ratio": 2}, "odds_ratio", "twice"),
        ("binary", {"probability": EACH, "difference": 0.1}, "difference", "twice"),
        ("binary", {"probability": 0.2, "odds_ratio": 2, "difference": 0}, "difference", "twice"),
        ("binary", {"probability": 0.8, "difference": 0.3}, "difference", "probability of 1.1"),
        ("binary", {"probability": 0.2, "difference": -0.3}, "difference", "probability of -0.1"),
        ("continuous", {"mean": EACH, "sd": 1, "difference": 1}, "difference", "twice"),
        ("pfs_os", JOINT | {"kendall": None}, "", "exactly one of kendall, spearman"),
        ("pfs_os", JOINT | {"spearman": 0.0}, "", "got kendall and spearman"),
        ("pfs_os", JOINT | {"os_median": EACH, "os_hazard_ratio": 1}, "os_hazard_ratio", "twice"),
        ("pfs_os", JOINT | {"pfs_median": 12}, "pfs_median", "'control' the PFS median .12 "),
        ("pfs_os", JOINT | {"pfs_hazard_ratio": 0.4}, "pfs_hazard_ratio", "'treatment'.*12.5"),
        ("pfs_os", JOINT | {"response": 0.2}, "response", "response_at"),
        ("pfs_os", JOINT | {"response_at": 2}, "response_at", "no use"),
        ("pfs_os", JOINT | {"response_correlation": 0.5}, "response_correlation", "no use"),
        ("pfs_os", JOINT | {"response": 0.51, "response_at": 5}, "response", "only 0.5 are"),
        (
            "pfs_os",
            JOINT | {"response": 0.2, "response_at": Uniform(low=1, high=2)},
            "response_at",
            "cannot be a draw",
        ),
    ],
)
def test_refusals(name, fields, at, words):
    with pytest.raises(ScenarioError, match=words) as refusal:
        sample(build(name, fields), arms=TWO, n=2)
    assert ".".join(refusal.value.at) == at
