"""The game as one file that needs no Python, and the instructor's key to it."""

import base64
import gzip
import itertools
import json
from pathlib import Path

import attrs

from trialsim.contract.errors import ScenarioError
from trialsim.files.endings import HTML, require_ending
from trialsim.files.writing import all_or_none, whole_file
from trialsim.report.cells import View
from trialsim.report.html_files import require_replaceable
from trialsim.study import progress_bars
from trialsim.teach import game_report, screen
from trialsim.teach.game import Charter, Game
from trialsim.teach.game_ending import true_effects, truth_in_words

MOST_POSITIONS = 150  # meetings and endings, in one trial


def key_beside(file: Path) -> Path:
    return file.with_name(f"{file.stem}-key.html")


def write_handout(charter: Charter, file: Path, seed: int, trials: int) -> None:
    """Its trials are the classroom's, from this seed on. It replaces only an earlier handout."""
    require_ending(file, "a handout", *HTML)
    require_replaceable(file, "handout")
    require_replaceable(key_beside(file), "key")
    charter.require_a_meeting()
    games = [Game(charter, seed + i) for i in range(trials)]
    positions = {number: _positions(game) for number, game in enumerate(games, 1)}
    pages: dict[int, dict[str, str]] = {number: {} for number in positions}
    papers = []
    total = sum(map(len, positions.values()))
    with progress_bars.bar("Playing every choice", total, 0, None) as advance:
        for number, position in ((n, each) for n, own in positions.items() for each in own):
            answer = game_report.report(position)
            pages[number][",".join(position.choices)] = page = screen.as_html(answer)
            if not position.over:
                papers.append((_title(number, position), page))
            advance(1)
    page_about = game_report.page_of(charter)
    notes = {term: words for term, words in page_about.notes.items() if term != "Seed"}
    packed = gzip.compress(json.dumps(pages).encode(), mtime=0)
    name = charter.scenario.name
    texts = {
        file: screen.filled(
            "handout.html",
            name=name,
            page=attrs.evolve(page_about, notes=notes),
            trials=trials,
            packed=base64.b64encode(packed).decode(),
        ),
        key_beside(file): screen.filled("key.html", name=name, key=_key(games), papers=papers),
    }
    with all_or_none():
        for each, text in texts.items():
            with whole_file(each, replace=True) as part:
                part.write_text(text, encoding="utf-8")


def _positions(game: Game) -> list[Game]:
    found = list(itertools.islice(game.every_position(), MOST_POSITIONS + 1))
    if len(found) > MOST_POSITIONS:
        raise ScenarioError(
            f"this design's meetings and choices make over {MOST_POSITIONS} pages for one trial, "
            "which is too many for a handout. Choose one with fewer looks or arms, with --design."
        )
    return found


def _title(number: int, position: Game) -> str:
    held = position.yours.meetings[: len(position.choices)]
    path = "; ".join(each.taken_in_words for each in held)
    return f"Closed. Trial {number}" + (f", after: {path}" if path else "")


def _key(games: list[Game]) -> View:
    rows = []
    for number, game in enumerate(games, 1):
        rules = game.yours
        effects = "; ".join(f"{what}: {value}" for what, value in true_effects(game).items())
        path = "; ".join(each.taken_in_words for each in rules.meetings)
        ending = f"{rules.result['duration']:.1f} months, {rules.result['patients']} patients"
        trace = f"{game.charter.truth_of(game.seed)}, {game.seed}, {game.charter.replicate}"
        rows.append([str(number), truth_in_words(game), effects, f"{path} ({ending})", trace])
    headers = ["trial", "the truth", "its effects", "what the rules do", "truth, seed, replicate"]
    return View("The trials", headers, rows, len(headers))
