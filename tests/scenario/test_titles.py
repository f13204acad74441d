"""A design's or a truth's title and description."""

import attrs
import pandas as pd
import pytest

import trialsim
from tests.support import SCENARIOS, scenario
from trialsim import ScenarioError
from trialsim.outcomes import Exponential
from trialsim.report.timing_views import TimingViews
from trialsim.report.views import Views
from trialsim.scenario.scenario import titles_of

MODEL = {"use": "exponential", "median": 12, "hazard_ratio": 0.7}
WORDS = {"title": "As hoped", "description": "The drug works."}
TEST = {"use": "group_sequential"}


@pytest.mark.parametrize("truth", [MODEL, {"models": [MODEL]}])
def test_they_change_no_row_and_no_path_and_are_saved(truth, tmp_path):
    plain, titled = (
        scenario(truth=truth, rule=TEST),
        scenario(truth=truth | WORDS, rule=TEST, title="Ours"),
    )
    assert (plain.truths, plain.designs) == (titled.truths, titled.designs)
    one, other = (trialsim.simulate(each, replicates=3) for each in (plain, titled))
    pd.testing.assert_frame_equal(one.summary(), other.summary())
    assert "paired" not in trialsim.compare(one, other)
    titled.save(tmp_path / "saved.yaml")
    assert trialsim.load(tmp_path / "saved.yaml") == titled != plain


def test_a_path_reads_sets_and_removes_one_and_other_edits_keep_it():
    made = scenario(truth=MODEL | WORDS, rule=TEST).set("designs.design.title", "Ours")
    made = made.set({"truths.truth.median": 9, "designs.design.size": 200}).with_rules({"b": TEST})
    paths = "truths.truth.title", "designs.design.title", "designs.b.title"
    assert list(map(made.get, paths)) == ["As hoped", "Ours", None]
    assert titles_of(made.set(paths[0], None))["truths"] == {
        "truth": {"description": "The drug works."}
    }


def test_a_list_of_models_that_keeps_a_title_can_be_edited_inside():
    made = scenario(truth=MODEL | WORDS).set("truths.truth", [MODEL])
    made = made.set("truths.truth.0.median", 9)
    assert made.get("truths.truth.0.median") == 9
    assert titles_of(made)["truths"] == {"truth": WORDS}


def test_a_merge_does_not_copy_them(tmp_path):
    text = (SCENARIOS / "seamless.yaml").read_text().replace("    title: PFS only\n", "")
    (tmp_path / "merged.yaml").write_text(text)
    made = trialsim.load(tmp_path / "merged.yaml")
    assert (made.get("truths.no_effect.title"), made.get("truths.pfs_only.title")) == (
        "No effect",
        None,
    )


def test_a_users_model_keeps_a_key_of_that_name():
    @attrs.frozen
    class Mine:
        description: str

        def endpoints(self):
            return Exponential(median=12).endpoints()

        def outcomes(self, patients, u):
            return {"os": u("os")}

    made = scenario(truth={"use": Mine, **WORDS})
    assert (made.truths["truth"], titles_of(made)["truths"]) == (
        Mine("The drug works."),
        {"truth": {"title": "As hoped"}},
    )


@pytest.mark.parametrize(("title", "told"), [("x" * 61, "at most 60"), (["a"], "write text")])
def test_one_that_cannot_be_is_refused_with_its_place(title, told):
    with pytest.raises(ScenarioError, match=f"designs.design.title.*{told}"):
        scenario(title=title)


@pytest.mark.slow
def test_they_are_used_wherever_people_read():
    made = scenario(truth=MODEL | WORDS, rule=TEST, title="Ours")
    results, timing = trialsim.simulate(made, replicates=2), trialsim.timing(made, replicates=2)
    shown = [trialsim.check(made), trialsim.trace(made), *Views(results).decisions()][:3]
    shown += [Views(results).main(), TimingViews(timing).split(), trialsim.chart(timing).to_json()]
    shown += [trialsim.chart(results, name).to_json() for name in ("power", "boundaries", "events")]
    assert all("Ours" in str(each) and "As hoped" in str(each) for each in shown)
    assert "design (Ours)" in str(trialsim.audit(made, replicates=50, progress=False))
