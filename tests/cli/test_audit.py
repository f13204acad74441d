import json
import re
import shlex

import pytest

import trialsim
from tests.study.audit.helpers import audit, small
from trialsim import ScenarioError
from trialsim.study.audit import ledger
from trialsim.study.audit.verdict import replicates_to_tell

LOOSE = {"use": "group_sequential", "alpha": 0.4}


@pytest.fixture
def file(tmp_path):
    made = small(LOOSE)
    strict = made.set("designs.design.rule.alpha", 0.001).designs["design"]
    made.set("designs", {"<b>loose</b>": made.designs["design"], "strict": strict}).save(
        tmp_path / "a.yaml"
    )
    return "a.yaml"


@pytest.mark.slow
def test_only_an_error_that_is_too_high_exits_with_1(command, file, tmp_path):
    status, printed, said = command("audit", file, "--replicates", "40", "--out", "kept")
    assert status == 1
    done = sum(each["done"] for each in ledger.read(tmp_path / "kept")["trials"].values())
    assert said.startswith(f"An audit of 14 nulls in {done} trials: about")
    assert "<b>loose</b>: the error is too high." in printed
    assert "strict: it is too close to tell." in printed
    replay = shlex.split(printed.split("To see a false claim: trialsim")[1])
    assert "claim" in command(*replay)[1]
    assert command("audit", file, "--replicates", "40", "--design", "strict")[0] == 0
    assert command("audit", file, "--replicates", "40", "--alpha", "0.5")[0] == 0


def test_json_has_the_verdict_and_every_null(command, file):
    words = ["--design", "strict", "--set", "truths.truth.sd=2", "--replicates", "20", "--json"]
    found = json.loads(command("audit", file, *words)[1])
    assert found["audit"][0]["holds"] is None
    assert found["audit"][0]["replicates_to_tell"] == replicates_to_tell(0.025)
    assert (len(found["screened"]), found["not_built"]) == (7, [])


@pytest.mark.slow
def test_the_report_includes_an_audit(command, file, tmp_path):
    command("audit", file, "--replicates", "40", "--design", "<b>loose</b>", "--out", "kept")
    command("run", file, "--replicates", "5", "--set", "truths.truth.sd=1,2", "--out", "results")
    assert command("report", "results", "--audit", "kept")[0] == 0
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "<h3>&lt;b&gt;loose&lt;/b&gt;: the error is too high.</h3>" in page
    assert re.search(
        r"too high\. The chance of a false claim is 0\.\d+ .* the worst null: \w", page
    )
    assert "<b>" not in page
    assert "Not audited: strict." in page
    assert page.count("accrual half as fast") >= 1


def test_the_report_refuses_an_audit_of_another_scenario(tmp_path):
    results, page = trialsim.simulate(small(), replicates=2), tmp_path / "report.html"
    with pytest.raises(ScenarioError, match=r"different scenario(.|\n)*alpha: 0.4"):
        trialsim.write_report(results, page, audit=audit(small(LOOSE), replicates=5))
    with pytest.raises(ScenarioError, match=r"no audit\.json"):
        trialsim.write_report(results, page, audit=tmp_path)
    assert not page.exists()
