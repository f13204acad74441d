"""A lesson's words say what its charts draw, wherever its sliders stand."""

import re

import attrs
import numpy as np
import pytest

from tests.teach.support import settings_of, words_in_charts
from trialsim.teach import screen
from trialsim.teach.classroom import Visit
from trialsim.teach.lessons import LESSONS, seamless


def numbers(text):
    return set(re.findall(r"\d+(?:\.\d+)?", text))


def labelled(answer):
    """The rows of data that the charts write out: by chart's title, a row's name, and its bar."""

    def rows(part):
        if isinstance(part, dict):
            yield from [part] if "label" in part else ()
            part = list(part.values())
        for each in part if isinstance(part, list) else ():
            yield from rows(each)

    return {
        (chart.title["text"], row.get("name", "").replace("\n", " "), row.get("bar", "")): row
        for charts in answer.charts
        for chart in charts
        for row in rows(chart.to_dict(validate=False))
    }


def not_drawn(lesson, settings, answer):
    """An axis's ticks do not count as drawing a number, nor is a standard error drawn."""
    drawn = " ".join(f"{' '.join(at)} {row['label']}" for at, row in labelled(answer).items())
    given = " ".join([lesson.background, *(f"{value:g}" for value in settings.values())])
    text = " ".join([*answer.sentences, *answer.figures, *answer.figures.values()])
    known = numbers(f"{drawn} {given}")
    return {n for n in numbers(re.sub(r"± [\d.]+", "", text)) if n not in known} - _whole(known)


def _whole(known):
    return {each.split(".")[0] for each in known if float(each).is_integer()}


def lead(title, one, other=None, bar=""):
    """By how much one label of a chart exceeds another, or zero."""

    def read(rows):
        first = float(rows[title, one, bar]["label"])
        return first - float(rows[title, other, bar]["label"]) if other else first

    return read


ENROLLED = lead("When the last patient enters", "With site start-up", "All open on day one")
LATER = lead("The read-out", "Difference")
RATIO = lead("Effect", "Seen", "True")
LONGER = lead("Duration", "The drug works", bar="difference")
LARGER = lead("Size", "It has no effect", bar="difference")
SLOWER = lead("Enrolment", "With shipping", "Never out")
# Words, the drawn difference that they speak of, and the sign that they give it.
SIGNS = {
    "enrolment": [
        ("Start-up takes the mean", ENROLLED, 1),
        ("start-up costs nothing", ENROLLED, 0),
        ("harder to predict", lead("Its spread", "Your sites", "Equal sites"), 1),
    ],
    "events": [
        ("months later than one", LATER, 1),
        ("months sooner than", LATER, -1),
        ("reads out when one with no effect does", LATER, 0),
    ],
    "scans": [("treatment arm looks better", RATIO, -1), ("control arm looks better", RATIO, 1)],
    "overrun": [("patients join", lead("The overrun", "Simulated"), 1)],
    "seamless": [
        ("months sooner", LONGER, -1),
        ("does not pay", LONGER, 1),
        ("months lost", LONGER, 1),
        ("more patients on average", LARGER, 1),
        ("fewer patients", LARGER, -1),
    ],
    "supply": [
        ("candidates are turned away", lead("The waste", "Candidates turned away"), 1),
        ("longer than", SLOWER, 1),
        ("less time than", SLOWER, -1),
        ("as it does", SLOWER, 0),
    ],
    "winner": [("looks better than it is", lead("Seen minus true", "Phase II"), 1)],
}


def signs_checked(lesson, answer):
    text, rows = " ".join([*answer.sentences, *answer.figures]), labelled(answer)
    said = [each for each in SIGNS[lesson.key] if each[0] in text]
    for words, difference, sign in said:
        assert np.sign(difference(rows)) == sign, (words, text)
    return len(said)


def settings_to_try(lesson):
    """Each slider at each end, all at each end together, and a seeded sample between."""
    rng, sliders = np.random.default_rng(1), lesson.sliders.items()
    stops = {key: np.arange(s.low, s.high + s.step / 2, s.step).round(9) for key, s in sliders}
    for key, own in stops.items():
        # A slider whose lowest value makes no trial has its real end one step up.
        yield from ({key: own[end]} for end in (0, 1, -1))
    yield from ({key: own[end] for key, own in stops.items()} for end in (0, 1, -1))
    yield from ({key: rng.choice(own) for key, own in stops.items()} for _ in range(5))


@pytest.mark.slow
@pytest.mark.parametrize("lesson", LESSONS, ids=lambda lesson: lesson.key)
def test_the_words_are_the_charts(lesson):
    checked = 0
    for seed, moved in enumerate(settings_to_try(lesson)):
        address = {f"{lesson.key}.{key}": str(value) for key, value in moved.items()}
        settings = Visit({lesson.key: lesson}, address).settings
        if (
            settings.get("sites", 20) * settings.get("rate", 1) < 0.5
            or settings.get("events", 0) > 400
        ):
            continue  # these make no trial, and get a sentence that says so
        answer = lesson.answer(settings, seed)
        assert not_drawn(lesson, settings, answer) == set(), settings
        checked += signs_checked(lesson, answer)
        charts = words_in_charts(screen.as_html(answer))
        assert not re.search(r"\b(nan|inf)\b", f"{answer.sentences} {charts}", re.IGNORECASE)
        assert not re.search(r"[-−]\d", " ".join(answer.sentences)), answer.sentences
        if lesson.key not in ("events", "seamless", "winner"):  # which draw differences
            assert not re.search(r"[-−]\d", charts), settings
    assert checked >= 5


def test_words_that_contradict_their_chart_are_found():
    lesson, settings = seamless.LESSON, settings_of(seamless.LESSON, rate=10)
    answer = lesson.answer(settings, 1)
    wrong = attrs.evolve(answer, sentences=["It enrols 777 more patients on average."])
    assert not_drawn(lesson, settings, wrong) == {"777"}
    with pytest.raises(AssertionError, match="more patients"):
        signs_checked(lesson, wrong)
