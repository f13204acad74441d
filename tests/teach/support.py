import base64
import re
from xml.etree import ElementTree

import pytest

from trialsim.teach.classroom import Visit


def settings_of(page, **moved):
    """The page's controls as they start, but for those that are moved."""
    return Visit({page.key: page}, {}).settings | moved


def figure(answer, label):
    """The headline number whose label starts so, and its standard error if it has one."""
    [text] = (value for key, value in answer.figures.items() if key.startswith(label))
    return tuple(float(number) for number in re.findall(r"-?[\d.]+", text))


def assert_near(answer, label, expected):
    """Within four of the errors that the page itself shows, allowing for their rounding."""
    estimate, error = figure(answer, label)
    assert estimate == pytest.approx(expected, abs=4 * error + 0.05)


def words_in_charts(html):
    pictures = (base64.b64decode(each) for each in re.findall(r'base64,([^"]*)', html))
    return " ".join(words for svg in pictures for words in ElementTree.XML(svg).itertext())


def follow_the_rules(game):
    """The game at its end."""
    while not game.over:
        game = game.after(game.yours.meetings[len(game.choices)].advised)
    return game


def assert_usable(page):
    """On a projector and on a tablet: nothing runs off the side, and no control is covered."""
    covered = """control => {
        control.scrollIntoView({block: "center"});
        const box = control.getBoundingClientRect();
        return document.elementFromPoint(box.x + box.width / 2, box.y + box.height / 2) !== control;
    }"""
    page.wait_for_selector(".pictures img")
    for width, height in ((768, 1024), (1280, 720)):
        page.set_viewport_size({"width": width, "height": height})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        controls = page.locator("button, input, select, .pictures img")
        assert controls.evaluate_all(f"all => all.filter({covered}).map(c => c.outerHTML)") == []
        page.evaluate("scrollTo(0, 0)")
        assert page.locator(".answer").bounding_box()["y"] < 0.75 * height
