"""What the student reads in the game: a closed report at each meeting, and then the truth."""

from trialsim.engine.rows import Row
from trialsim.report.charts.kaplan_meier import kaplan_meier
from trialsim.teach import charts, game_charts
from trialsim.teach.game import ARMS, EVENTS, FUTILITY, GAME, Game
from trialsim.teach.page import Answer
from trialsim.teach.runs import basis, run, share

REPLICATES = 200


def heading(game: Game) -> str:
    if game.over:
        return "The truth"
    return f"Closed report for meeting {len(game.choices) + 1} of {len(EVENTS)}"


def report(game: Game) -> Answer:
    return _ending(game) if game.over else _closed_report(game)


def _closed_report(game: Game) -> Answer:
    *_, now = meetings = game.meetings()
    ratio, low, high = now.hazard_ratio()
    control, treatment = (int(now.data.event[now.data.arm == arm].sum()) for arm in (0, 1))
    [benefit] = now.chances_below([1])
    limits = f"the charter says success above {now.bound:.2f}"
    if now.number <= len(FUTILITY):
        limits += f", futility below {FUTILITY[now.number - 1]:g}"
    survival = kaplan_meier(now.data, ARMS, width=game_charts.WIDTH, height=charts.HEIGHT)
    return Answer(
        figures={
            f"hazard ratio, with a 95% interval of {low:.2f} to {high:.2f}": f"{ratio:.2f}",
            limits: f"Z = {now.z:z.2f}",
            "posterior chance that the drug helps": _percent(benefit),
            f"with {treatment} deaths on treatment and {control} on control": (
                f"{len(now.cut.entry)} patients"
            ),
        },
        charts=[
            [
                charts.headed(survival, "Survival", "Kaplan-Meier curves"),
                game_charts.boundary(meetings, now.number, game_charts.WIDTH),
                game_charts.posterior(now),
                game_charts.enrolment(now),
            ],
        ],
        basis=f"You meet in month {now.month:.1f}, on data cut off in month {now.cut.cutoff:.1f}. "
        "The posterior takes each arm's hazard as constant, with a prior worth one death.",
    )


def _percent(chance: float) -> str:
    """Never a certainty."""
    return "over 99.9%" if chance > 0.999 else "under 0.1%" if chance < 0.001 else f"{chance:.1%}"


def _ending(game: Game) -> Answer:
    by_the_rule, meetings, seen = game.by_the_rule(), game.meetings(), len(game.choices)
    yours, rules = game.yours().course.result, by_the_rule.course.result
    truth = yours["hazard_ratio"]
    alike = run(GAME.scenario({}).set("truths.hidden.hazard_ratio", truth), game.seed, REPLICATES)
    does = "helps" if truth < 1 else "does nothing" if truth == 1 else "does harm"
    agrees = (yours["outcome"], yours["looks"]) == (rules["outcome"], rules["looks"])
    return Answer(
        figures={
            f"true hazard ratio: the drug {does}": f"{truth:g}",
            f"your decision, {_cost(yours)}": _ended(yours),
            f"the rule's, {_cost(rules)}": _ended(rules),
        },
        sentences=[
            f"{_judged(yours['outcome'] == 'success', truth)} When you stopped, the estimate "
            f"was {meetings[seen - 1].hazard_ratio()[0]:.2f}.",
            f"The charter's rule would have {'done as you did' if agrees else 'done otherwise'}. "
            f"At meeting {rules['looks']} it says: {by_the_rule.advice[-1].decision.reason}.",
            "One trial does not judge a rule. With this same drug, the rule declares success in "
            f"{share(alike.successes())} of trials, and lasts "
            f"{alike.result('duration').mean():.1f} months on average.",
        ],
        charts=[
            [game_charts.boundary(meetings, seen), game_charts.estimates(meetings, seen, truth)]
        ],
        basis=basis(REPLICATES),
    )


def _ended(result: Row) -> str:
    return f"{result['outcome']} at meeting {result['looks']}"


def _cost(result: Row) -> str:
    return f"after {result['duration']:.1f} months and {result['patients']} patients"


def _judged(approved: bool, truth: float) -> str:
    if truth < 1:
        return "You backed a drug that works." if approved else "You gave up on a drug that works."
    drug = "a drug that does nothing" if truth == 1 else "a harmful drug"
    return f"You backed {drug}: a false positive." if approved else f"You rightly rejected {drug}."
