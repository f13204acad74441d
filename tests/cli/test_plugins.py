import re

import pytest

import trialsim
from trialsim.cli import examples
from trialsim.contract import registry
from trialsim.scenario.files import shipped
from trialsim.study.plugins.catalogue import list_plugins

PLUGIN = '''
import attrs, trialsim

@trialsim.register("patient")
@attrs.frozen(kw_only=True)
class Patient:
    """Waits, and then stops.

    It never claims success.
    """

    wait: trialsim.Months = 1.5
    bound: float

    def decide(self, look): ...
'''


@pytest.fixture(autouse=True)
def empty_registry(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {kind: {} for kind in registry.METHOD})


def test_every_built_in_plugin_is_listed_and_described(command):
    code, out, errors = command("plugins")
    assert (code, errors) == (0, "")
    titles = [line for line in out.splitlines() if line[:1].strip()]
    assert titles == ["Rules", "Outcome models", "Processes", "Draws", "Models"]
    assert " _" not in out
    for kind in registry.METHOD:
        for name in registry.names(kind):
            assert re.search(rf"^  {name}(: |$)", out, re.MULTILINE)
            assert f"{name}: {kind}, built in" in str(list_plugins(name=name))


def test_a_plugin_file_in_brief_and_in_full(command, tmp_path):
    (tmp_path / "mine.py").write_text(PLUGIN)
    brief = command("plugins", "--plugin", "mine.py")[1]
    assert "mine.py): Waits, and then stops.\n      bound, wait=1.5\n" in brief
    assert "never claims" not in brief
    full = command("plugins", "patient", "--plugin", "mine.py")[1]
    assert "never claims" in full
    assert "  bound  number; required\n  wait   time; by default 1.5" in full
    code, _, errors = command("plugins", "patent")
    assert code == 2
    assert "Did you mean 'patient'" in errors


def test_installed_plugins_are_listed_and_unusable_ones_are_noted(tmp_path, monkeypatch):
    (tmp_path / "listed_rules.py").write_text("class Always:\n def decide(self, look): ...")
    (info := tmp_path / "listed-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: listed\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        "[trialsim.plugins]\nalways = listed_rules:Always\nbroken = listed_rules:Missing\n"
        "logrank = listed_rules:Always\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.warns(trialsim.ScenarioWarning, match="'broken'.*failed to load|built-in") as notes:
        table = list_plugins().table
    assert "'logrank' is a built-in rule" in str(notes[1].message)
    assert table[table.source != "built in"].to_numpy().tolist() == [
        ["rule", "always", "from listed", "", ""]
    ]


@pytest.mark.parametrize("name", shipped())
def test_new_copies_each_shipped_scenario_with_what_it_needs(name, command, tmp_path):
    (tmp_path / "sub").mkdir()
    assert command("new", "sub/a.yaml", "--example", name)[0] == 0
    for plugin in (tmp_path / "sub").rglob("*.py"):
        trialsim.load_plugin(plugin)
    assert trialsim.load("sub/a.yaml").designs


def test_new_lists_examples_and_never_overwrites_their_data(command, tmp_path, monkeypatch):
    assert [line.split()[0] for line in command("new", "--list")[1].splitlines()] == list(shipped())
    (home := tmp_path / "shipped" / "data").mkdir(parents=True)
    (home / "past.csv").write_text("a\n1\n")
    (home.parent / "uses.yaml").write_text("history: data/past.csv  # as in uses.yaml\n")
    monkeypatch.setattr(examples, "shipped", lambda: {"uses": home.parent / "uses.yaml"})
    assert command("new", "a.yaml", "--example", "uses")[0] == 0
    assert command("new", "b.yaml", "--example", "uses")[0] == 0
    assert (tmp_path / "data" / "past.csv").read_text() == "a\n1\n"
    (tmp_path / "data" / "past.csv").write_text("mine")
    assert command("new", "c.yaml", "--example", "uses")[0] == 2
    assert (tmp_path / "data" / "past.csv").read_text() == "mine"
    assert not (tmp_path / "c.yaml").exists()


def test_a_scenario_of_a_newer_format_says_so(command, tmp_path):
    (tmp_path / "a.yaml").write_text("format: 2\na_new_key: 1\n")
    code, _, errors = command("check", "a.yaml")
    assert code == 2
    assert "newer trialsim; upgrade" in errors
