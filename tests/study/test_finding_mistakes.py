"""`look_at`, `on_error` and the cases of `check_plugin` that only warn."""

import traceback
import warnings

import attrs
import numpy as np
import pytest

import trialsim
from tests.analysis.models import Hazards, Means, Rates, Scripted
from tests.rules.helpers import LATE, at, exponential
from tests.support import Proceed, Spy, scenario
from trialsim import Decision, Endpoint, PluginError, ScenarioError, ScenarioWarning
from trialsim.analysis import JointPosterior
from trialsim.stats import logrank

LOOKS = [{"events": 20}, {"events": 35, "name": "second"}, {"events": 50}]


@attrs.frozen
class Fragile:
    """Fails at look 2 of about a third of the trials."""

    def decide(self, look):
        luck = look.rng.random()
        return Decision.proceed(luck=luck, x=1 / (look.number != 2 or luck > 0.3))


def test_look_at_gives_what_the_rule_was_shown():
    spy = Spy(lambda look: Decision.proceed(luck=look.rng.random()))
    made = scenario(looks=LOOKS, operations=LATE, rule=spy)
    rows = trialsim.simulate(made, replicates=4, seed=7).looks.query("replicate == 3")
    shown, look = spy.looks[-2], trialsim.look_at(made, "second", replicate=3, seed=7)
    assert np.array_equal(look.data["os"].time, shown.data["os"].time)
    assert (look.number, look.cutoff, look.history) == (2, shown.cutoff, shown.history)
    assert look.rng.random() == rows.luck.iloc[1]
    assert not look.data["os"].time.flags.writeable


def test_look_at_gives_the_look_of_the_rule_that_failed():
    made = scenario(looks=LOOKS, rule=[Proceed(), Fragile()])
    with pytest.warns(ScenarioWarning):
        trials = trialsim.simulate(made, replicates=12, on_error="flag").trials
    for replicate in trials.replicate[trials.flagged]:
        with pytest.raises(ZeroDivisionError):
            Fragile().decide(trialsim.look_at(made, look=2, replicate=replicate))
        assert (
            trialsim.look_at(made, 2, replicate=replicate, rule="Proceed").history[0].values == {}
        )
        with pytest.raises(PluginError, match="at look 2"):
            trialsim.look_at(made, 3, replicate=replicate)


def test_look_at_needs_no_rule_and_says_why_a_look_was_not_held():
    assert trialsim.look_at(scenario(looks=LOOKS, rule=None), 3).data["os"].event.sum() == 50
    made = scenario(looks=LOOKS, rule={"use": "logrank", "futility": 9})
    with pytest.raises(ScenarioError, match="never held look 2: it ended at look 1, with futility"):
        trialsim.look_at(made, 2)
    assert trialsim.look_at(made, 2, ignore_non_binding=True).number == 2
    with pytest.raises(ScenarioError, match="unknown look '4'"):
        trialsim.look_at(made, 4)
    with pytest.raises(ScenarioError, match="skipped"):
        trialsim.look_at(scenario(looks=at("events", 40, 30)), 1)


def test_a_run_goes_on_past_a_failure_and_says_how_many_there_were(tmp_path):
    made = scenario(looks=LOOKS, rule=Fragile())
    with pytest.warns(ScenarioWarning, match="(?s)ZeroDivisionError.*trialsim.trace") as caught:
        results = trialsim.simulate(made, replicates=30, on_error="flag", out=tmp_path / "run")
    failed = results.trials.query("flag == 'plugin_error'")
    assert 0 < len(failed) < 30
    assert f"in {len(failed)} of 30 trials" in str(caught[0].message)
    assert (set(failed.outcome), set(failed.looks)) == ({"inconclusive"}, {1})
    assert set(results.trials.query("not flagged").looks) == {3}
    assert len(trialsim.load_results(tmp_path / "run").decision_table())
    with pytest.raises(PluginError):
        trialsim.simulate(made, replicates=30)
    with pytest.raises(ScenarioError, match="unknown on_error 'ignore'"):
        trialsim.simulate(made, on_error="ignore")


@attrs.frozen
class FragileOutcomes:
    def endpoints(self):
        return {"response": Endpoint("binary")}

    def outcomes(self, patients, u):
        return {"response": (u("x") < 0.3) * (1 if len(patients) < 50 or u("x")[0] > 0.3 else 2)}


@attrs.frozen
class FragileProcess:
    def run(self, env, trial):
        yield env.timeout(5)
        assert len(trial.known().entry) % 2


@pytest.mark.slow
@pytest.mark.parametrize(
    "given",
    [
        {"truth": FragileOutcomes(), "looks": at("readings", 50)},
        {"operations": {"processes": [FragileProcess()]}},
        {"rule": {"use": "posterior", "model": Scripted(lambda data, rng: 1 / 0)}},
    ],
)
def test_any_kind_of_plugin_may_fail_and_the_report_is_still_made(given, tmp_path):
    with pytest.warns(ScenarioWarning, match="a plugin failed in"):
        results = trialsim.simulate(scenario(**given), replicates=20, on_error="flag")
    trialsim.write_report(results, tmp_path / "report.html")
    assert "plugin_error in" in (tmp_path / "report.html").read_text("utf-8")


def _deep_inside(data, rng):
    return np.linalg.inv(np.zeros((2, 2)))


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_a_traceback_names_the_users_line(workers):
    made = scenario(rule={"use": "posterior", "model": Scripted(_deep_inside)})
    with pytest.raises(PluginError) as caught:
        trialsim.simulate(made, replicates=20, workers=workers)
    line = _deep_inside.__code__.co_firstlineno + 1
    assert f'{__file__}", line {line}' in "".join(traceback.format_exception(caught.value))


@attrs.frozen
class Tests:
    __test__ = False
    sign: int = 1
    by_name: bool = False

    def decide(self, look):
        os = look.data["os"]
        treated = os.arm == ("treatment" if self.by_name else 1)
        z = self.sign * logrank(os.time, os.event, treated).z
        return Decision.success() if z > 2.5 else Decision.proceed()


@attrs.frozen(kw_only=True)
class Futility(trialsim.rules.ThresholdRule):
    sign: int = 1

    def measure(self, look):
        os = look.data["os"]
        return self.sign * logrank(os.time, os.event, os.arm).z


@attrs.frozen
class Swapped(Hazards):
    def fit(self, data, endpoint, rng):
        return JointPosterior.from_draws(
            Hazards.fit(self, data, endpoint, rng).sample(rng, 999)[:, ::-1]
        )


BENEFIT, HARM = "overwhelming benefit", "overwhelming harm"
COVERAGE = "coverage under its own prior"


@pytest.mark.parametrize(
    ("plugin", "doubts"),
    [
        (Tests(), []),
        (Tests(sign=-1), [BENEFIT, HARM]),
        (Tests(by_name=True), [BENEFIT]),
        (Futility(futility=0), []),
        (Futility(futility=0, sign=-1), [BENEFIT]),
        (Hazards(), []),
        (Rates(), []),
        (Means(), []),
        (Rates(weight=2), [COVERAGE]),
        (Swapped(), [BENEFIT, HARM, COVERAGE]),
    ],
)
def test_the_plain_cases_warn_and_raise_only_when_strict(plugin, doubts):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        passed = trialsim.check_plugin(plugin)
    assert [str(w.message).split("doubtful on ")[1].split(":")[0] for w in caught] == doubts
    tried = {BENEFIT, HARM} | ({COVERAGE} if hasattr(plugin, "fit") else set())
    assert tried - set(passed) == set(doubts)
    if doubts:
        with pytest.raises(PluginError, match=doubts[0]):
            trialsim.check_plugin(plugin, strict=True)


@attrs.frozen
class NeedsData(Hazards):
    def fit(self, data, endpoint, rng):
        data[endpoint].time.max()
        return Hazards.fit(self, data, endpoint, rng)


def test_a_model_without_a_prior_to_draw_from_is_skipped_and_told_so():
    with pytest.warns(ScenarioWarning, match="not checked on coverage.*no prior on an empty cut"):
        assert COVERAGE not in trialsim.check_plugin(NeedsData(), strict=True)


def test_a_model_that_fails_on_an_awkward_cut_or_keeps_no_seed_fails():
    @attrs.frozen
    class Unseeded(Hazards):
        def fit(self, data, endpoint, rng):
            return Hazards.fit(self, data, endpoint, np.random.default_rng())

    with pytest.raises(PluginError, match="decides differently"):
        trialsim.check_plugin(Unseeded())
    with pytest.raises(PluginError, match="AttributeError"):
        trialsim.check_plugin(Hazards(), endpoint="response")


def test_a_truth_that_cannot_be_moved_skips_the_overwhelming_cases():
    made = scenario(truth=FragileOutcomes(), patients=40, looks=at("readings", 30))
    with pytest.warns(ScenarioWarning, match="not checked on overwhelming"):
        trialsim.check_plugin(Proceed(), scenario=made, strict=True)
    assert trialsim.check_plugin(Tests(), scenario=scenario(truth=exponential(), rule=Tests()))
