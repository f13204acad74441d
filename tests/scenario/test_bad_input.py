"""Bad input is refused before anything runs, naming the file, the line, the value and the mend."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import trialsim
from tests.support import SCENARIOS
from trialsim import ScenarioError
from trialsim.contract.inert import inert
from trialsim.contract.units import Quantity
from trialsim.scenario.compiled import compiled

GOOD = (SCENARIOS / "survival.yaml").read_text()
STAGED = (SCENARIOS / "seamless.yaml").read_text()


def refusal(tmp_path, text):
    file = tmp_path / "trial.yaml"
    file.write_bytes(text if isinstance(text, bytes) else text.encode())
    with pytest.raises(ScenarioError) as caught:
        trialsim.load(file)
    return str(caught.value).replace(str(file), "FILE")


def assert_refused_on_its_line(tmp_path, good, old, new, words):
    line = good[: good.index(old)].count("\n") + 1 + new.count("\n")
    message = refusal(tmp_path, good.replace(old, new, 1))
    assert message.startswith(f"FILE, line {line}: "), message
    assert all(word in message for word in words), message


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("patients: 600", "patiens: 600", ["patiens", "Did you mean 'patients'"]),
        ("operations:", "operation:", ["Did you mean 'operations'"]),
        ("hazard_ratio", "hazard_ration", ["truths.target", "Did you mean 'hazard_ratio'"]),
        (
            "use: group_sequential",
            "use: group_seq",
            ["Did you mean 'group_sequential'", "--plugin"],
        ),
        ("obrien_fleming", "obrian_fleming", ["Did you mean 'obrien_fleming'"]),
        ("patients: 600", "patients: 600\n    patients: 500", ["duplicate key", "line 12"]),
        ("{rate: 25}", "{rate: 25, rate: 30}", ["duplicate key 'rate'"]),
        ("rate: 25", "rate: 25 weeks", ["25 weeks", "wrong unit", "per year"]),
        ("by: 12", "by: 12 mnths", ["Did you mean 'months'"]),
        ("rate: 25", "rate: -25", ["operations.accrual.rate", "-25", "at least 0"]),
        ("rate: 25", "rate:25", ["space after the colon"]),
        ("rate: 25", "rate: 0", ["nobody would ever enter"]),
        ("rate: 25", "rate: .nan", ["finite"]),
        ("rate: 25", "rate: [10, 25]", ["changes_at"]),
        ("rate: 25", "rate: {draw: normal, mean: 5, sd: 3}", ["ranges from -16", "gamma"]),
        ("rate: 25", "rate: {draw: gamma, mean: 5 days, cv: 1}", ["wrong unit"]),
        ("probability: 0.05", "probability: 5", ["For 5%, write 0.05"]),
        ("probability: 0.05", "probability: {control: 0.1}", ["'treatment' has no value"]),
        ("treatment: 1}", "treatmnt: 1}", ["unknown arm 'treatmnt'", "Did you mean 'treatment'"]),
        ("{control: 1, treatment: 1}", "2:1", ["'2:1'", "by name"]),
        ("hazard_ratio: 0.7", "hazard_ratio: {drug: 0.7}", ["unknown arm 'drug'"]),
        ("{events: 150}", "{events: 150, endpoint: pfs}", ["unknown endpoint 'pfs'", "os"]),
        ("{events: 150}", "{events: 150, strata: [old]}", ["unknown stratum 'old'"]),
        ("{events: 150}", "{readings: 150}", ["binary or continuous"]),
        ("{events: 150}", "{events: 150, month: 3}", ["exactly one", "events and month"]),
        ("{events: 150}", "{wait: 3, after: acrual_closes}", ["Did you mean 'accrual_closes'"]),
        ("{events: 400}", "{events: 601}", ["601 events", "600 patients", "more patients"]),
        ("{events: 400}", "{any: [{events: 700}, {month: 60}]}", ["looks.2.any.0.events"]),
        ("patients: 600", "patients: 600.5", ["600.5", "whole number"]),
        ("patients: 600", "patients: {draw: uniform, low: 1, high: 2}", ["cannot be a draw"]),
        ("alpha: 0.025", "alpha: 0.975", ["0.975", "at most 0.5"]),
        ("alpha: 0.025", "futility_z: [0]", ["1 bounds for 2 interim looks"]),
        ("[control, treatment]", "[control, control]", ["two arms"]),
        ("format: 1", "format: 2", ["newer trialsim"]),
        ("format: 1", "start: 2027-02-30", ["2027-02-30", "not a date"]),
        ("    patients: 600", "\tpatients: 600", ["tab"]),
        ("name: Survival trial with three looks", "name: !!python/name:os.getcwd", ["plain data"]),
    ],
)
def test_a_slip_in_one_line(tmp_path, old, new, words):
    assert_refused_on_its_line(tmp_path, GOOD, old, new, words)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("exposure: 7.2 months", "exposure: 7.2", ["must name its unit", "wrong by 12"]),
        ("stage: phase3}", "stage: phase4}", ["unknown stage", "Did you mean 'phase3'"]),
        ("window: 7 days", "window: 7", ["7 days"]),
        ("events: 160, endpoint: pfs", "events: 160", ["pfs and os", "Say which"]),
        ("events: 360", "events: 516", ["516 events", "515 patients"]),
        ("events: 400", "events: 681", ["681 events", "680 patients"]),
        ("when_full: continue", "when_full: go_on", ["pause, continue"]),
    ],
)
def test_a_slip_in_a_staged_program(tmp_path, old, new, words):
    assert_refused_on_its_line(tmp_path, STAGED, old, new, words)


def test_margins_that_cannot_hold_together_are_refused_at_load(tmp_path):
    message = refusal(tmp_path, STAGED.replace("high: 0.55}", "high: 0.3}", 1))
    assert "truths.pfs_only" in message
    assert "high" in message


ALIASES = "a: &a [x, x, x, x, x, x, x, x, x]\n" + "".join(
    f"{b}: &{b} [{', '.join([f'*{a}'] * 9)}]\n" for a, b in zip("abcdefgh", "bcdefghi", strict=True)
)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "trialsim new"),
        ("- 1\n- 2\n", "trialsim new"),
        ("arms: [a, b]\n", "truths and designs must be given"),
        ("%YAML 1.1\n---\n" + GOOD, "Remove the %YAML line"),
        (GOOD.replace("{rate: 25}", "{rate: 25"), "began on line 5"),
        (GOOD + "---\n" + GOOD, "not valid YAML"),
        ("a: " + "[" * 2000 + "]" * 2000, "nested more than"),
        (ALIASES, "aliases expanded"),
        ("a: &a [*a]", "alias inside itself"),
        ("a: &a {<<: *a}", "alias inside itself"),
        (b"\x00\x01\x02", "not YAML text"),
        ("#" * 3_000_000, "too large"),
    ],
    ids=range(12),
)
def test_a_file_that_is_no_scenario(tmp_path, text, words):
    assert words in refusal(tmp_path, text)


def test_a_missing_file(tmp_path):
    with pytest.raises(ScenarioError, match=r"nowhere\.yaml: cannot read it"):
        trialsim.load(tmp_path / "nowhere.yaml")


def test_python_is_checked_as_a_file_is():
    with pytest.raises(ScenarioError, match=r"^truths\.a\.median: -1 is out of range"):
        trialsim.load(SCENARIOS / "survival.yaml").set(
            "truths", {"a": trialsim.outcomes.Exponential(median=-1)}
        )


ODD = st.recursive(
    st.sampled_from([None, True, 0, -1, 1, 0.5, 1e300, "", "os", "low", "6 weeks", "phase2"]),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(
            st.sampled_from(["use", "draw", "low", "events", "name"]), inner, max_size=2
        )
    ),
    max_leaves=3,
)
SEAMLESS = trialsim.load(SCENARIOS / "seamless.yaml")


@settings(max_examples=300)
@given(st.sampled_from([path for path in compiled(SEAMLESS).source.lines if path]), ODD)
def test_any_value_anywhere_gives_a_scenario_or_a_scenario_error(path, value):
    try:
        edited = SEAMLESS.set(".".join(map(str, path)), value)
    except ScenarioError as error:
        assert str(error).rstrip()[-1] in ".?", error
    else:
        assert isinstance(edited, trialsim.Scenario)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::trialsim.ScenarioWarning")
@settings(max_examples=150)
@given(
    st.sampled_from([path for path in compiled(SEAMLESS).source.lines if len(path) > 2]),
    st.sampled_from([0, 1e-300, 1e-99, 1e-9, 1, 7, 1e9, 1e99, 1e250]),
)
def test_any_number_that_is_accepted_gives_a_trial_that_ends(path, number):
    try:
        edited = SEAMLESS.set(".".join(map(str, path)), number)
        trials = trialsim.simulate(edited, replicates=1, progress=False).trials
    except ScenarioError as error:
        assert isinstance(error.__cause__, ScenarioError | None), error
    else:
        assert trials.duration.map(math.isfinite).all()


SLIPS = [*"\t\n\r :-,.%#&*!|>'\"[]{}0e_", "\ufeff", "\u2212", "\u0663", "\x85", "\x00", "  ", ""]


@settings(max_examples=400)
@given(
    st.lists(
        st.tuples(st.integers(0, len(GOOD)), st.integers(0, 3), st.sampled_from(SLIPS)), max_size=3
    )
)
def test_any_typing_slip_gives_a_scenario_or_a_scenario_error(tmp_path, slips):
    text = GOOD
    for at, removed, typed in slips:
        text = text[:at] + typed + text[at + removed :]
    file = tmp_path / "trial.yaml"
    file.write_bytes(text.encode())
    try:
        assert trialsim.load(file).designs
    except ScenarioError as error:
        assert str(error).startswith(str(file)), error


WORDS = st.sampled_from([*"0123456789.,-+e%/ ", "per ", "Weeks", "day", "years", "inf", "e999"])


@settings(max_examples=500)
@given(st.lists(WORDS).map("".join) | st.text(), st.sampled_from(["time", "rate", "share", None]))
def test_any_text_gives_a_quantity_or_a_scenario_error(text, unit):
    try:
        assert 0 <= Quantity(unit, low=0).read(text) < math.inf
    except ScenarioError as error:
        assert inert(text.strip()) in str(error) or repr(text) in str(error)


def _stages(count, looks=1, patients=10):
    months = [{"month": month + 1} for month in range(looks)]
    stages = [{"name": f"s{s}", "patients": patients, "looks": months} for s in range(count)]
    return {"designs.three_looks": {"stages": stages}}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"arms": [f"arm{i}" for i in range(101)]}, "arms: there are 101 here. Give at most 100."),
        ({"strata": {f"s{i}": 0.004 for i in range(250)}}, "Give at most 200."),
        ({"truths": {f"t{i}": None for i in range(1001)}}, "Give at most 1,000."),
        ({"designs": {f"d{i}": None for i in range(1001)}}, "Give at most 1,000."),
        ({"designs.three_looks.looks": [{"month": 1}] * 501}, "Give at most 500."),
        ({"designs.three_looks.patients": 1_000_001}, "at most 1,000,000"),
        (_stages(101), "Give at most 100."),
        (_stages(2, looks=300), "600 looks in all"),
        (_stages(2, patients=600_000), "1,200,000 patients in all"),
        ({"operations": {"sites": [{"count": 60_000, "rate": 1}] * 2}}, "120,000 sites in all"),
        ({"operations.scans": {"every": [1, 2], "changes_at": [1e9]}}, "at most 1,200"),
        ({"truths.target.median": 1e250}, "too extreme"),
        (
            {"sweep": {f"truths.{t}.median": range(1, 401) for t in ("target", "no_effect")}},
            "160,000",
        ),
    ],
    ids=range(13),
)
def test_what_is_beyond_a_limit_is_refused(changes, words):
    with pytest.raises(ScenarioError) as caught:
        trialsim.load(SCENARIOS / "survival.yaml").set(changes)
    assert words in str(caught.value)
