"""Every name here has been promised to users. Add to it with care, and never take away.

To accept a change: python -m tests.test_public_surface > tests/public_surface.txt
"""

import inspect
import subprocess
import sys

import trialsim
from tests.support import ROOT
from tests.surface import MODULES, handed, is_plugin, members, offered, surface

# What the engine and the studies ask of any plugin; see the guides in docs/how-to.
CONTRACT = {
    trialsim.rules: "decide prepare describe notes hypotheses measure thresholds keyword margin",
    trialsim.models: "fit prepare describe",
    trialsim.outcomes: "endpoints outcomes outcomes_given baseline effect level can_cease describe "
    "percentile at_percentile with_effects level_in adjusted_effect",
}


def test_the_surface_is_the_one_promised():
    assert (
        list(surface()) == (ROOT / "tests" / "public_surface.txt").read_text("utf-8").splitlines()
    )


def test_an_optional_argument_is_given_in_only_one_way():
    for module in MODULES:
        for name in module.__all__:
            # `arm_effects` takes its columns in order, as a model's formula does.
            if inspect.isfunction(function := getattr(module, name)) and name != "arm_effects":
                for p in inspect.signature(function).parameters.values():
                    assert p.default is p.empty or p.kind != p.POSITIONAL_OR_KEYWORD, (name, p)


def test_a_built_in_plugin_offers_only_its_keys_and_the_contract():
    beyond = [
        f"{name}.{call}"
        for module, contract in CONTRACT.items()
        for name, thing in offered(module).items()
        if is_plugin(thing)
        for call, _ in members(thing)
        if call.partition("(")[0] not in contract.split()
    ]
    assert beyond == []


def test_everything_public_says_what_it_is():
    things = [each for module in MODULES for each in offered(module).values()] + handed()
    classes = list(filter(inspect.isclass, things))
    silent = [
        cls for cls in classes if not cls.__doc__ or cls.__doc__.startswith(f"{cls.__name__}(")
    ]
    functions = [f for cls in classes if not is_plugin(cls) for _, f in members(cls)]
    silent += [
        f for f in (*filter(inspect.isfunction, things), *functions) if not inspect.getdoc(f)
    ]
    assert [each.__qualname__ for each in silent] == []


def test_help_loads_no_heavy_library():
    code = "import sys, trialsim.cli; print({'numpy', 'numba', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


if __name__ == "__main__":
    print("\n".join(surface()))
