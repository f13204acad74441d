import math

import numpy as np
import pytest

from trialsim import Decision, ScenarioError
from trialsim.contract.decision import LOOK_COLUMNS
from trialsim.study.tables import COLUMNS


def test_chaining_leaves_the_original_alone():
    first = Decision.proceed(z=1)
    second = first.drop("low").claim(arm="high").flag("odd").because("so")
    assert first == Decision.proceed(z=1)
    assert (len(second.actions), len(second.claims), second.flags) == (1, 1, ("odd",))
    assert (first.reason, second.reason) == ("", "so")


def test_a_reason_is_built_only_when_read():
    built = []
    decision = Decision.proceed().because(lambda: built.append(1) or "late")
    assert not built
    assert decision.reason == "late"


def test_numpy_values_become_plain():
    values = Decision.proceed(a=np.float32(0.5), b=np.int64(2), c=np.True_, d=np.array(3.0)).values
    assert values == {"a": 0.5, "b": 2, "c": True, "d": 3}
    assert [type(value) for value in values.values()] == [float, float, bool, float]


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Decision.proceed(z=math.nan), "'z' is NaN"),
        (lambda: Decision.proceed(z=np.float32("nan")), "'z' is NaN"),
        (lambda: Decision.proceed(z=[1, 2]), "is a list"),
        (lambda: Decision.success(events=3), "already a column"),
        (lambda: Decision.proceed().resize(patients=math.nan), "finite"),
        (lambda: Decision.proceed().resize(events=10.5), "whole number"),
        (lambda: Decision.proceed().allocate({"a": math.nan}), "finite"),
        (lambda: Decision.proceed().pause(months=-1), "at least 0"),
        (lambda: Decision.proceed().claim(margin=math.nan), "finite"),
        (lambda: Decision.proceed().estimate(0.1, math.nan, "difference"), "cannot record"),
        (lambda: Decision.success().non_binding(), "only futility"),
    ],
)
def test_what_cannot_be_carried_out_is_refused(make, words):
    with pytest.raises(ScenarioError, match=words):
        make()


def test_every_fixed_column_of_looks_is_guarded():
    assert tuple(COLUMNS["looks"]) == LOOK_COLUMNS
