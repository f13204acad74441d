"""Biases that delays invite. Where it can, each test also shows that the tempting reading fails."""

import math

import numpy as np
import pytest

from tests.engine.helpers import (
    DOSES,
    HAZARD,
    WEEK,
    assert_share,
    months,
    ratio_and_error,
    run,
    stage,
)
from tests.support import assert_mean
from trialsim import Decision
from trialsim.stats import logrank

LAG = {"reporting_lag": {"draw": "exponential", "mean": 1}}
CONTACTS = {"every": "9 weeks"}


def cuts(endpoint=None, **operations):
    made = run(
        600,
        operations={"accrual": {"rate": 25}, **operations},
        top={"endpoints": {"os": endpoint or {}}},
        patients=600,
        looks=[{"events": 150}],
    )
    return made.seen


def bias(looks, exposure=lambda look: look.data["os"].time):
    """Of events over exposure, pooled over replicates, and its Monte Carlo error."""
    events = [look.data["os"].event.sum() for look in looks]
    ratio, error = ratio_and_error(events, [HAZARD * exposure(look).sum() for look in looks])
    return ratio - 1, error


def assert_unbiased(looks):
    found, error = bias(looks)
    assert abs(found) <= 4 * error


def assert_biased(sign, *reading):
    found, error = bias(*reading)
    assert sign * found > 8 * error


def last_contact(look):
    """Censors survivors at their last 9-week contact before the cut-off."""
    os = look.data["os"]
    return np.where(os.event, os.time, (look.cutoff - os.entry) // (9 * WEEK) * 9 * WEEK)


def test_reporting_lag_leaves_the_hazard_unbiased():
    assert_unbiased(cuts(**LAG))


def test_taking_no_news_as_event_free_lowers_it_by_nine_percent():
    found, error = bias(cuts({"no_news": "event_free"}, **LAG))
    assert abs(found + 0.09) <= 4 * error + 0.005  # the figure is rounded


@pytest.mark.parametrize("sweep", [None, "7 days"])
def test_deaths_found_at_contacts_leave_the_hazard_unbiased(sweep):
    looks = cuts(contacts={**CONTACTS, "sweep": sweep}, dsmb={"lock": "28 days"})
    assert_unbiased(looks)
    assert_biased(+1, looks, last_contact)


@pytest.mark.filterwarnings("ignore::trialsim.ScenarioWarning")
def test_contacts_do_not_censor_deaths_that_are_reported_at_once():
    looks = cuts({"read": "at_once"}, contacts=CONTACTS)
    assert_unbiased(looks)
    assert_biased(+1, looks, last_contact)


def test_every_delay_together_leaves_the_hazard_unbiased():
    contacts = {**CONTACTS, "window": "14 days", "missed": 0.2, "sweep": "7 days"}
    assert_unbiased(cuts(contacts=contacts, dropout={"rate": 0.03}, dsmb={"lock": 1}, **LAG))


def z_of(data):
    return logrank(data["os"].time, data["os"].event, data.arm).z


@pytest.mark.slow
def test_lag_and_a_change_of_allocation_keep_the_type_one_error():
    def script(look):
        if look.is_final:
            return Decision.proceed(z=z_of(look.data))
        return Decision.proceed().allocate({"control": 1, "treatment": 3})

    def zs(no_news):
        made = run(
            4000,
            script=script,
            operations={"accrual": {"rate": 25}, **LAG},
            top={"endpoints": {"os": {"no_news": no_news}}},
            patients=600,
            looks=[{"patients": 200}, {"events": 150}],
        )
        return made.looks.z.dropna()

    assert_share(zs("censor") > 1.959964, 0.025)
    assert_share(zs("event_free") > 1.959964, 0.044)


def test_a_binary_reading_waits_for_its_whole_window():
    made = run(
        1000,
        truth={"use": "binary", "probability": 0.2},
        top={"endpoints": {"response": {"at": "24 weeks"}}},
        looks=[{"readings": 30}],
    )
    assert (made.looks.readings == 30).all()
    assert_mean(made.looks.events / 30, 0.2)
    assert_mean(made.looks.cutoff, 3 + 24 * WEEK)


def test_a_week_of_delay_before_a_drop_hardly_changes_the_trial():
    def script(look):
        return (
            Decision.proceed(z=z_of(look.data)) if look.is_final else Decision.advance().drop("low")
        )

    stages = [
        stage("a", 180, *months(7), when_full="continue"),
        stage("b", 480, {"events": 380}),
    ]
    z = [
        run(
            200,
            script=script,
            arms=DOSES,
            operations={"accrual": {"rate": 25}, "dsmb": {"meeting": delay}},
            stages=stages,
        ).looks.z.dropna()
        for delay in ("14 days", "21 days")
    ]
    # About 0.99: at least 0.985, within four errors on Fisher's scale.
    assert math.atanh(np.corrcoef(z)[0, 1]) > math.atanh(0.985) - 4 / math.sqrt(200 - 3)
    assert not z[0].equals(z[1])
