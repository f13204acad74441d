# /// script
# [tool.marimo.display]
# theme = "light"
# ///
"""The marimo app. It only wires controls to pages; `trialsim teach` serves it."""

# marimo owns the signatures of its cells, and leaves them without types.
# mypy: allow-untyped-defs, allow-untyped-decorators, allow-untyped-calls
import marimo

app = marimo.App(width="full", app_title="trialsim classroom", css_file="classroom.css")

with app.setup:
    import marimo as mo

    from trialsim.contract.errors import ScenarioError
    from trialsim.teach import builder, game_report, screen
    from trialsim.teach.game import GAME, Game
    from trialsim.teach.page import Lesson, Settings


@app.cell
def _():
    # The address keeps the page and the seed, so a link or a reload leads to the same trial.
    _address = mo.query_params()
    _first = screen.PAGES.get(str(_address.get("page")), builder.BUILDER)
    _keys = {page.tab: key for key, page in screen.PAGES.items()}
    tabs = mo.ui.tabs(
        dict.fromkeys(_keys, ""),
        value=_first.tab,
        on_change=lambda tab: _address.set("page", _keys[tab]),
    )
    seed_box = mo.ui.text(
        str(_address.get("seed", "1")),
        label="Seed",
        on_change=lambda text: _address.set("seed", text),
    )
    reveal = mo.ui.switch(True, label="Show the answer")
    kept = dict[str, Settings]()  # each page's settings, for when the student comes back to it
    mo.output.replace(tabs)
    return kept, reveal, seed_box, tabs


@app.cell
def _(tabs):
    [page] = (each for each in screen.PAGES.values() if each.tab == tabs.value)
    mo.Html(screen.introduction(page))
    return (page,)


@app.cell
def _(kept, page):
    _now = kept.get(page.key, page.settings())
    _look = {"debounce": True, "show_value": True, "full_width": True}
    sliders = mo.ui.dictionary(
        {
            key: mo.ui.slider(s.low, s.high, s.step, _now[key], label=s.label, **_look)
            for key, s in page.sliders.items()
        }
    )
    mo.sidebar([mo.Html(screen.heading("trialsim classroom")), *sliders.values()], width="19rem")
    return (sliders,)


@app.cell
def _(kept, page, seed_box, sliders):
    settings = kept[page.key] = sliders.value
    file = seed = None
    try:
        seed = screen.seed_from(seed_box.value)
        file = screen.scenario_file(page, settings, seed)
    except ScenarioError as _error:
        mo.output.replace(mo.Html(screen.problem(_error)))
    return file, seed, settings


@app.cell
def _(file, page, reveal, seed_box):
    _items = [seed_box, reveal] if isinstance(page, Lesson) else [seed_box]
    if file:
        _name, _text = file
        _items.append(mo.download(_text.encode(), _name, label="Download the scenario"))
    mo.sidebar([*_items, mo.Html(screen.notes(page))], width="19rem")
    return


@app.cell
def _():
    view = mo.ui.tabs(dict.fromkeys(builder.VIEWS, ""))
    return (view,)


@app.cell
def _(file, page, seed, settings):
    mo.stop(not file or page is not builder.BUILDER)
    _end = builder.last_month(settings, seed)
    month = mo.ui.slider(0, _end, 0.5, _end, debounce=True, show_value=True, label="Month")
    return (month,)


@app.cell
def _(month, view):
    _items = [view] if view.value in builder.SUMMARIES else [view, month]
    mo.hstack(_items, justify="start", align="center", wrap=True)
    return


@app.cell
def _(month, seed, settings, view):
    mo.Html(screen.shown(lambda: builder.answer(settings, seed, view.value, month.value)))
    return


@app.cell
def _():
    get_game, set_game = mo.state(None)
    return get_game, set_game


@app.cell
def _(file, get_game, page, seed):
    mo.stop(not file or page is not GAME)
    game = get_game() if get_game() and get_game().seed == seed else Game(seed)
    return (game,)


@app.cell
def _(game, set_game):
    buttons = mo.ui.array(
        [
            mo.ui.button(label=words, on_change=lambda _, after=after: set_game(after))
            for words, after in game.moves().items()
        ]
    )
    _heading = mo.Html(screen.heading(game_report.heading(game)))
    _report = mo.Html(screen.shown(lambda: game_report.report(game)))
    mo.vstack(
        [mo.hstack([_heading, *buttons], justify="start", align="center", wrap=True), _report]
    )
    return


@app.cell
def _(file, page, reveal, seed, settings):
    mo.stop(not (file and isinstance(page, Lesson) and reveal.value))
    mo.Html(screen.shown(lambda: page.answer(settings, seed)))
    return
