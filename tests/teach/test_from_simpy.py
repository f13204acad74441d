"""The figures that the tutorial for programmers tells its reader to expect."""

import math

import numpy as np
import pytest
from scipy import stats

from tests.examples import blocks
from tests.support import ROOT, assert_mean


@pytest.mark.slow
def test_the_page_says_what_its_code_gives():
    [page] = (ROOT / "docs").rglob("from-simpy.md")
    exec("\n".join(blocks(page, "python")), made := {"__name__": __name__})
    assert_mean(np.array(made["without_queue"]), 200 / 20)
    queued = np.array(made["with_queue"])
    assert 200 * 0.06 < queued.mean() < 12.5
    assert_mean(made["in_trialsim"].last_entry, queued.mean(), stats.sem(queued))
    steps = np.arange(1, 5)
    shared = np.minimum.outer(steps, steps) / np.maximum.outer(steps, steps)
    z = stats.multivariate_normal(cov=np.sqrt(shared), seed=1)
    for bound, told in ((1.96, 0.063), (2.36, 0.025)):
        assert 1 - z.cdf([bound] * 4) == pytest.approx(told, abs=0.0005)
        found = made["success"][bound].success["no_effect"]
        assert found == pytest.approx(told, abs=4 * math.sqrt(told * (1 - told) / 4000))
