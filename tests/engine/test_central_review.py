"""Two readers of the same scans. Their tests' levels are in the validation."""

import numpy as np
import pytest

import trialsim
from tests.engine.helpers import AT_ONCE, PFS_OS, Given, run
from tests.support import scenario
from trialsim import ScenarioError

SCANS = {"scans": {"every": 2, "window": 0.3, "missed": 0.1}, "reporting_lag": 0.4}
LATE = [{"month": 200}]


def reads(investigator=None, **central):
    return {"endpoints": {"pfs": investigator or {}, "central": {"reviews": "pfs", **central}}}


@pytest.mark.parametrize("scans_stop", [True, False])
@pytest.mark.parametrize("death_at", ["its_date", "next_scan"])
@pytest.mark.parametrize("scans", [SCANS, {}])
def test_without_noise_or_lag_the_two_reads_are_identical(scans_stop, death_at, scans):
    dropout = {"dropout": {"rate": 0.01, "endpoints": {"pfs": {"rate": 0.05}}}}
    top = reads({"death_at": death_at}, scans_stop=scans_stop)
    made = run(5, truth=PFS_OS, operations=scans | dropout, top=top, looks=[{"month": 8}, *LATE])
    for look in made.seen:
        for column in ("time", "event", "last_free", "at_risk"):
            first, second = (getattr(look.data[name], column) for name in ("pfs", "central"))
            np.testing.assert_array_equal(first, second)


def test_the_centres_lag_delays_a_look_that_it_drives_and_censors_its_own_read():
    settings = {"truth": PFS_OS, "operations": SCANS, "top": reads(lag=3)}
    first, second = (
        run(looks=[{"events": 40, "endpoint": e}], **settings) for e in ("pfs", "central")
    )
    assert second.last.cutoff == pytest.approx(first.last.cutoff + 3)
    central, earlier = second.last.data["central"], first.last.data["pfs"]
    count = len(earlier.time)
    np.testing.assert_allclose(central.time[:count], earlier.time)
    assert not central.time[count:].any()


@pytest.mark.parametrize(("scans_stop", "central"), [(True, (4, False)), (False, (6, True))])
def test_a_patient_called_early_is_censored_at_that_scan_unless_scans_go_on(scans_stop, central):
    early = {"time_ratio": {"control": 0.7, "treatment": 1}}
    operations = {**AT_ONCE, "scans": {"every": 2}}
    top = reads(early, scans_stop=scans_stop)
    data = run(truth=Given("pfs", 5), operations=operations, top=top, looks=LATE).last.data
    for name, control in (("pfs", (4, True)), ("central", central)):
        seen = set(zip(data.arm, data[name].time, data[name].event, strict=True))
        assert seen == {(0, *control), (1, 6, True)}
    assert not data["central"].at_risk.any()


def test_each_reader_has_lognormal_noise_of_their_own_and_check_says_how_often_they_differ():
    top, operations = reads({"noise": 0.3}, noise=0.3, scans_stop=False), {"scans": {"every": 10}}
    settings = {"truth": Given("pfs", 10), "top": top, "looks": LATE}
    data = run(**settings, operations=AT_ONCE, patients=4000).last.data
    errors = np.log([data[name].time / 10 for name in ("pfs", "central")])
    np.testing.assert_allclose(np.cov(errors), np.eye(2) * 0.09, atol=4 * 0.09 * (2 / 4000) ** 0.5)
    # Each calls it at the first scan or the second, as a coin falls; 1% wait for the third.
    told = " ".join(trialsim.check(scenario(**settings, operations=operations)).split())
    assert any(f"in about {share}% of patients" in told for share in (50, 51, 52))


def test_nobody_mistakes_the_date_of_a_death():
    truth = [Given("os", 5), Given("pfs", 5, includes="os")]
    top = reads({"noise": 1, "time_ratio": 0.5}, noise=1)
    data = run(truth=truth, operations=SCANS, top=top, looks=LATE).last.data
    assert set(data["pfs"].time) == set(data["central"].time) == {5}


@pytest.mark.parametrize(("ratio", "false"), [(0.6, False), (1, True)])
def test_a_claim_on_the_central_read_is_judged_by_the_true_effect(ratio, false):
    rule = {"use": "logrank", "endpoint": "central", "success": -9}
    made = run(truth=PFS_OS | {"pfs_hazard_ratio": ratio}, top=reads(), rule=rule, looks=LATE)
    assert made.results.claims["false"].tolist() == [false]


@pytest.mark.slow
def test_the_audit_makes_a_null_of_the_endpoint_that_is_read_again():
    rule = {"use": "group_sequential", "endpoint": "central"}
    truth = {"use": "exponential", "endpoint": "pfs", "median": 6, "hazard_ratio": 0.6}
    early = reads({"time_ratio": {"control": 0.6, "treatment": 1}}, scans_stop=False)
    looks = [{"events": 70, "endpoint": "central"}]
    made = scenario(truth=truth, operations=SCANS, top=early, rule=rule, looks=looks)
    for name, is_high in (("central", False), ("pfs", True)):
        found = trialsim.audit(
            made.set("designs.design.rule.endpoint", name), replicates=500, progress=False
        )
        assert (found.table.lower[0] > 0.025, len(found.not_built)) == (is_high, 0)


def test_a_real_trial_with_both_reads_is_decided_and_forecast(tmp_path):
    rule = {"use": "group_sequential", "endpoint": "central"}
    looks = [{"events": events, "endpoint": "central"} for events in (30, 60)]
    top = reads({"noise": 0.2}, noise=0.2, lag=1)
    made = scenario(truth=PFS_OS, operations=SCANS, top=top, rule=rule, looks=looks)
    data = trialsim.read_data(
        *trialsim.export_data(made, tmp_path / "cut.csv", look=1, layout="durations")
    )
    z = trialsim.simulate(made, replicates=1).looks.z[0]
    assert trialsim.decide(made, data).statistics["z"] == pytest.approx(z)
    assert "Look 2" in str(trialsim.forecast(data, scenario=made, replicates=40))
    with pytest.raises(ScenarioError, match="Leave out --truth"):
        trialsim.forecast(data, scenario=made, truth="truth")


@pytest.mark.parametrize(
    ("endpoints", "told"),
    [
        ({"central": {"reviews": "psf"}}, "unknown endpoint 'psf'"),
        ({"central": {"reviews": "os"}}, "read by scan"),
        ({"os": {"reviews": "pfs"}}, "a name of its own"),
        ({"a": {"reviews": "pfs"}, "b": {"reviews": "a"}}, "that the truths give"),
        ({"os": {"noise": 0.1}}, "for the reader of scans"),
        ({"pfs": {"scans_stop": False}}, "beside reviews"),
        ({"pfs": {"time_ratio": {"control": 0.8}}}, "arm 'treatment' has no value"),
    ],
)
def test_a_reader_that_cannot_be_is_refused(endpoints, told):
    with pytest.raises(ScenarioError, match=told):
        scenario(truth=PFS_OS, top={"endpoints": endpoints}, looks=LATE)
