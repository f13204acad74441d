"""What holds for every scenario."""

import gc
import math
import types

import attrs
import numpy as np
import pandas as pd
import pytest
import simpy
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import trialsim
from tests.engine.helpers import DOSES, Tagged, acts, rows, says
from tests.support import Spy
from trialsim import Decision, Endpoint

pytestmark = pytest.mark.filterwarnings("ignore::trialsim.ScenarioWarning")
examples = settings(max_examples=60)
REPLICATES = 2
GO = Decision.proceed()


@attrs.frozen
class History:
    """Outcomes in which all that is dated after the month `changes` can be made different."""

    cured: float = 0.0
    changes: float = math.inf

    def endpoints(self):
        return {
            "pfs": Endpoint("survival", includes="os"),
            "os": Endpoint("survival"),
            "response": Endpoint("binary", at=1.5),
        }

    def outcomes(self, patients, u):
        def time(name, mean):
            time = np.where(u("cured") < self.cured, math.inf, -mean * np.log1p(-u(name)))
            left = self.changes + 1e-6 - patients.entry
            other = np.maximum(left, 0) + 20 * u(f"other {name}")
            return np.where(time > left, other, time)

        death, responds = time("os", 8), u("response") < 0.4
        responds ^= patients.entry + 1 > self.changes  # its window opens after a month
        return {"pfs": np.minimum(time("pfs", 5), death), "os": death, "response": responds}


def one(*choices):
    return st.sampled_from(choices)


def some(required=None, **optional):
    return st.fixed_dictionaries(required or {}, optional=optional)


DELAY = one(0, 0.5, 2, {"draw": "exponential", "mean": 0.7})
COUNTS = st.one_of(
    *(
        some(
            {key: st.integers(1, 20), **{k: st.just(v) for k, v in about.items()}},
            arms=one(["control"], ["low", "high"]),
            strata=one(["a"]),
        )
        for key, about in [
            ("events", {"endpoint": "os"}),
            ("events", {"endpoint": "pfs"}),
            ("readings", {"endpoint": "response"}),
            ("patients", {}),
        ]
    )
)
SIMPLE = st.one_of(
    COUNTS,
    COUNTS,
    some({"month": one(0, 1, 3, 6, 10, 20)}),
    some(
        {
            "wait": one(0, 1, 4),
            "after": one("accrual_closes", "stage_starts", "previous_look") | COUNTS,
        }
    ),
)
PAIR = st.lists(SIMPLE, min_size=2, max_size=2)
TRIGGERS = st.one_of(SIMPLE, SIMPLE.map(dict), some({"any": PAIR}), some({"all": PAIR}))
ACTIONS = one(
    GO,
    GO.drop("low"),
    GO.pause(months=3),
    GO.pause(),
    GO.resume(),
    GO.close_accrual(),
    GO.restrict("a"),
    GO.resize(patients=5),
    GO.resize(patients=45),
    GO.add("low", weight=2),
)
SITES = some(
    {"count": one(1, 4), "rate": one(2, {"draw": "gamma", "mean": 2, "cv": 0.7})},
    opens=DELAY,
    cap=one(4, 30),
)
SUPPLY = st.one_of(
    some(
        {
            "accrual": one(
                {"rate": 8},
                {"rate": 8, "spacing": "even"},
                {"rate": [8, 0, 4], "changes_at": [1, 3]},
                {"rate": [8, 0], "changes_at": [3]},
                {"over": 5},
                {"over": 0},
            )
        }
    ),
    some({"sites": st.lists(SITES, min_size=1, max_size=2)}),
)
FOLLOW_UP = some(
    ramp_up=one(0, 2),
    screening=some(failure=one(0, 0.3), takes=DELAY),
    dropout=one({"rate": 0.05}, {"time": 3}, {"rate": 0.01, "endpoints": {"pfs": {"rate": 0.1}}}),
    scans=some(
        {"every": one(1, 1.5, {"control": 1, "low": 2, "high": 0})},
        window=one(0.25),
        missed=one(0.3),
        censor_after_missed=one(2),
        no_baseline=one(0.1),
    ),
    contacts=some({"every": one(2)}, window=one(0.5), missed=one(0.2), sweep=one(0, 0.25)),
    reporting_lag=DELAY,
    dsmb=some(lock=DELAY, meeting=DELAY, action=DELAY, every=one(3)),
    costs=one({"patient": 5, "screen_failure": 1, "site": 3, "site_month": 1, "month": 2}),
)
PROCESSES = st.lists(
    some({"use": one("clinical_hold"), "at": TRIGGERS, "lasts": one(0, 1, 5)})
    | st.tuples(one(0, 2, 5), ACTIONS).map(acts),
    max_size=2,
)
STAGES = st.lists(
    some(
        {"patients": one(20, 30), "looks": st.lists(TRIGGERS, min_size=1, max_size=3)},
        when_full=one("continue", "pause"),
        analyse=one("stage", "all"),
        white_space=DELAY,
        operations=SUPPLY | FOLLOW_UP,
    ),
    min_size=1,
    max_size=3,
)
VERDICTS = one(
    Decision.advance(),
    Decision.advance().drop("low"),
    Decision.futility(),
    Decision.success().claim(endpoint="os", arm="high"),
)


@attrs.frozen
class Case:
    operations: dict
    design: dict
    decisions: dict
    cured: float
    seed: int

    def scenario(self, rule, changes=math.inf, others=None):
        return trialsim.Scenario(
            arms=DOSES,
            strata={"a": 0.5, "b": 0.5},
            endpoints={"response": {"window": 0.5, "missed": 0.1}},
            operations=self.operations,
            truths={"truth": [History(self.cured, changes), Tagged()]},
            designs={**(others or {}), "design": {**self.design, "rule": rule}},
        )

    def run(self, replicates=REPLICATES, script=None, **changes):
        spy = Spy(script or says(self.decisions))
        made = self.scenario(spy, **changes)
        return trialsim.simulate(made, replicates=replicates, seed=self.seed), spy.looks


@st.composite
def cases(draw):
    operations = {**draw(SUPPLY), **draw(FOLLOW_UP), "processes": draw(PROCESSES)}
    stages = [{"name": f"stage{i}", **each} for i, each in enumerate(draw(STAGES))]
    stages[0]["looks"] = [{**stages[0]["looks"][0], "name": "first"}, *stages[0]["looks"][1:]]
    if "sites" in operations:
        begins = draw(one({}, {"after": "first"}, {"stage": stages[-1]["name"]}))
        operations["sites"] = [*operations["sites"], {**draw(SITES), **begins}]
    design = {"stages": stages, "randomisation": draw(one("blocks", "simple", "stratified"))}
    decisions = st.one_of(ACTIONS, ACTIONS.map(attrs.evolve), VERDICTS)
    decisions = draw(st.dictionaries(st.integers(1, 5), decisions, max_size=3))
    return Case(operations, design, decisions, draw(one(0.0, 0.0, 0.5)), draw(st.integers(0, 99)))


def contents(look):
    cut = look.everyone
    columns = [cut.entry, cut.arm, cut.stratum, cut.stage, cut["response"].value]
    for name in ("os", "pfs"):
        columns += [cut[name].time, cut[name].event, cut[name].last_free, cut[name].at_risk]
    return look.number, look.cutoff, look.arms, np.array(columns)


def assert_same(looks, others):
    np.testing.assert_equal([*map(contents, looks)], [*map(contents, others)])


@pytest.mark.slow
@examples
@given(cases())
def test_every_scenario_runs_to_a_consistent_end(case):
    results, seen = case.run()
    trials, looks = results.trials, results.looks
    shares = results.summary()[["success", "futility", "inconclusive"]]
    assert shares.sum(axis=1).item() == pytest.approx(1)
    assert np.isfinite(trials[["duration", "cost"]]).all(axis=None)
    assert (trials.last_entry.fillna(0) <= trials.duration).all()
    assert (trials.screened >= trials.patients).all()
    assert trials.filter(like="patients_").sum(axis=1).equals(trials.patients)
    for _, own in looks.groupby("replicate"):
        assert (np.diff(own[["cutoff", "acted"]].to_numpy().ravel()) >= 0).all()
        assert (np.diff(own.look) > 0).all()
        assert own.cost.is_monotonic_increasing
    for look in seen:
        cut = look.everyone
        assert (np.diff([0, *cut.entry, look.cutoff]) >= 0).all()
        for data in (cut["os"], cut["pfs"]):
            assert ((data.last_free >= 0) & (data.last_free <= data.time)).all()
            assert (cut.entry + data.time <= look.cutoff + 1e-8).all()


@pytest.mark.slow
@examples
@given(cases())
def test_stepping_and_skipping_give_the_same_trial(case):
    results, seen = case.run(1)
    spy, trial = Spy(says(case.decisions)), results.trials.iloc[0]
    table = trialsim.trace(case.scenario(spy), seed=case.seed).table
    assert_same(seen, spy.looks)
    assert table.month.is_monotonic_increasing
    assert table.month.iloc[-1] == trial.duration
    assert rows(table, "randomised").patient.tolist() == list(range(1, trial.patients + 1))
    assert len(rows(table, "site opens")) == trial.sites
    assert len(rows(table, "skipped")) == trial.skipped
    reported = rows(table, "event reported")
    assert not reported.duplicated(["patient", "endpoint"]).any()
    for look, lock in zip(seen, rows(table, "lock").month, strict=True):
        for name in ("os", "pfs"):
            arrived = reported[(reported.endpoint == name) & (reported.month <= lock)]
            assert set(np.flatnonzero(look.everyone[name].event) + 1) <= set(arrived.patient)


def assert_unchanged_by_later_outcomes(case, which, lead):
    """Make all that happens from `lead` months before one look's cut-off different."""
    results, seen = case.run(1)
    # Where events cease, a look out of reach falls at the last, which only the future can name.
    irregular = results.trials.flagged.item() or results.trials.skipped.item()
    assume(seen and not (case.cured and irregular))
    seen = seen[: which + 1]
    _, again = case.run(1, changes=seen[-1].cutoff - lead)
    assert_same(seen, again[: len(seen)])


@pytest.mark.slow
@examples
@given(cases(), st.integers(0, 3))
def test_nothing_after_a_cut_off_changes_that_look(case, which):
    assert_unchanged_by_later_outcomes(case, which, 0)


@pytest.mark.slow
@examples
@given(cases(), st.integers(0, 3))
def test_nothing_reported_after_the_lock_changes_that_look(case, which):
    slow = {"reporting_lag": 3, "dsmb": {"lock": 1}}
    stages = [s | {"operations": s.get("operations", {}) | slow} for s in case.design["stages"]]
    case = attrs.evolve(case, design=case.design | {"stages": stages})
    assert_unchanged_by_later_outcomes(case, which, 3 - 1)


def reachable(root):
    found, todo = {}, [root]
    while todo:
        each = todo.pop()
        if id(each) not in found and not isinstance(each, type | types.ModuleType):
            found[id(each)] = each
            todo += [each.base] if isinstance(each, np.ndarray) else gc.get_referents(each)
    return found.values()


@examples
@given(cases())
def test_nothing_leads_from_a_look_to_the_truth_or_the_future(case):
    for look in case.run(1)[1]:
        scans = look.everyone["pfs"]._scans
        longest = max(len(look.everyone.entry), len(scans.row) if scans else 0)
        for each in reachable([look, look.data.as_of(look.cutoff / 2), look.concurrent("high")]):
            assert not callable(each)
            assert not isinstance(each, History | simpy.Environment | simpy.Event)
            assert not type(each).__module__.startswith(("trialsim.engine", "trialsim.scenario"))
            if isinstance(each, np.ndarray):
                assert not each.flags.writeable
                assert each.size <= longest


@pytest.mark.slow
@examples
@given(cases())
def test_another_design_and_a_rule_that_draws_change_nobody(case):
    def draws(look):
        look.rng.random(5)
        return case.decisions.get(look.number)

    other = {"other": {"patients": 50, "looks": [{"month": 9}], "rule": Spy()}}
    alone, seen = case.run()
    beside, again = case.run(script=draws, others=other)
    assert_same(seen, again)
    own = beside.trials[beside.trials.design == "design"].reset_index(drop=True)
    for column in ("outcome", "duration", "patients", "screened", "cost"):
        pd.testing.assert_series_equal(own[column], alone.trials[column])


@pytest.mark.slow
@examples
@given(cases(), one(0.3, 1.7, 2.6, 4.1, 7.3))
def test_planning_again_without_a_change_changes_nothing(case, month):
    holds = [each for each in case.operations["processes"] if isinstance(each, dict)]
    decisions = {n: each for n, each in case.decisions.items() if each != GO.restrict("a")}
    (results, seen), (other, same) = (
        attrs.evolve(
            case, operations=case.operations | {"processes": holds + more}, decisions=decisions
        ).run()
        for more in ([], [acts((month, GO.restrict("a", "b")))])
    )
    columns = ["patients", "screened", "duration", "cost"]
    np.testing.assert_allclose(other.trials[columns], results.trials[columns])
    for look, twin in zip(seen, same, strict=True):
        np.testing.assert_allclose(contents(look)[3], contents(twin)[3], atol=1e-7)


@examples
@given(SUPPLY, FOLLOW_UP, one("blocks", "simple", "stratified"), st.integers(0, 99))
def test_a_larger_trial_begins_with_the_same_patients(supply, follow_up, randomisation, seed):
    if "over" in supply.get("accrual", ()):  # there, the size sets the pace
        supply = {"accrual": {"rate": 5}}
    cuts = []
    for patients in (20, 70):
        design = {"patients": patients, "looks": [{"month": 30}], "randomisation": randomisation}
        (look,) = Case({**supply, **follow_up}, design, {}, 0.0, seed).run(1)[1]
        cuts.append(np.vstack([contents(look)[3], look.everyone.baseline["tag"]]))
    small, large = cuts
    np.testing.assert_equal(small, large[:, :20])
