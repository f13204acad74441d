"""Regions, capacity, central review and value

[A global program's parts](../explanation/program-value.md), and the
[decisions that a file can state](../how-to/protocol-decisions.md), beside closed forms.
"""

import math

import numpy as np
from scipy import integrate, linalg, optimize, stats

import trialsim
from tests.support import SCENARIOS, Spy, scenario
from tests.validation.figures import Figure, Table, mean, scaled, share
from trialsim import Decision

TEST, ALPHA = {"use": "group_sequential"}, 0.025
Z_SUM = stats.norm.isf(ALPHA) + stats.norm.ppf(0.9)


def _run(made, replicates, workers=1):
    return trialsim.simulate(made, replicates=replicates, workers=workers, progress=False)


def _mean(case, name, expected, values):
    return mean(case, name, values, expected)


# Regions


def consistency(part, replicates, workers=1):
    """Means with a known SD, so that the formula is exact."""
    size = 1000
    sites = [{"region": name, "count": 1, "rate": 50} for name in ("one", "rest")]
    own = round(part * size)
    made = scenario(
        operations={"sites": sites, "regions": {"one": {"minimum": own, "cap": own}}},
        truth={"use": "continuous", "mean": 0, "sd": 1, "difference": 2 * Z_SUM / size**0.5},
        patients=size,
        randomisation="stratified",
        looks=[{"readings": size}],
        rule=TEST | {"sd": 1},
    )
    row = _run(made, replicates, workers).by_region().iloc[0]
    spread = math.sqrt(1 / part - 0.75)

    def given(z):  # the region's own deviation is independent of the overall Z
        return stats.norm.pdf(z - Z_SUM) * stats.norm.cdf(0.5 * z / math.sqrt(1 / part - 1))

    among_successes = integrate.quad(given, stats.norm.isf(ALPHA), 15)[0] / 0.9
    return [
        Figure(f"A share of {part:g}", name, exact, row[key], row[f"{key}_se"])
        for name, key, exact in (
            ("consistent", "consistent", stats.norm.cdf(0.5 * Z_SUM / spread)),
            ("if success", "consistent_if_success", among_successes),
        )
    ]


def late_region(replicates, workers=1):
    """Both recruit 10 a month until there are 400, and one opens 10 months late."""
    sites = [{"region": "early", "count": 1, "rate": 10}]
    sites.append({"region": "late", "count": 1, "rate": 10, "opens": 10})
    made = scenario(operations={"sites": sites}, patients=400, looks=[{"month": 30}])
    trials, hazard = _run(made, replicates, workers).trials, math.log(2) / 12

    def events(opens):
        return integrate.quad(lambda entry: 1 - math.exp(-hazard * (30 - entry)), opens, 25)[0]

    exact, case = events(10) / (events(0) + events(10)), "A region that opens late"
    return [
        _mean(case, "share of patients", 150 / 400, trials.patients_in_late / 400),
        _mean(case, "share of events", exact, trials.counted_in_late / trials.events),
    ]


# Capacity


def capacity(when_full, replicates):
    """After ten months, so that the empty site at the start no longer matters."""
    process = {"use": "site_capacity", "places": 5, "held_for": 1, "when_full": when_full}
    operations, spy = {"sites": [{"count": 1, "rate": 10}], "processes": [process]}, Spy()
    made = scenario(operations=operations, patients=600, looks=[{"month": 110}], rule=spy)
    _run(made, replicates)
    rates = [np.count_nonzero(look.data.entry > 10) / 100 for look in spy.looks]
    if when_full == "queue":
        return [Figure("They queue", "entries a month", 5, np.mean(rates), 0, 1e-9)]
    lost = stats.poisson.pmf(5, 10) / stats.poisson.cdf(5, 10)  # Erlang's formula
    return [
        _mean("They are lost", "entries a month", 10 * (1 - lost), rates),
        _mean("They are lost", "share lost", lost, 1 - np.array(rates) / 10),
    ]


# Central review

EARLY = {"time_ratio": {"control": 0.8, "treatment": 1}}
READERS = {
    "Noise alike on both arms": ({}, True),
    "Called early on control; scans go on": (EARLY, False),
    "Called early on control; scans stop": (EARLY, True),
}


def review(case, replicates, workers=1):
    bias, scans_stop = READERS[case]
    central = {"reviews": "pfs", "noise": 0.2, "scans_stop": scans_stop}
    reads = {"investigator": "pfs", "central": "central"}
    made = scenario(
        operations={"accrual": {"rate": 25}, "scans": {"every": "6 weeks", "window": "7 days"}},
        truth={"use": "pfs_os", "pfs_median": 5, "os_median": 12, "kendall": 0.5},
        top={"endpoints": {"pfs": {"noise": 0.2, **bias}, "central": central}},
        patients=400,
        looks=[{"events": 300, "endpoint": "pfs"}],
        observers=[{"use": "effect", "name": who, "endpoint": name} for who, name in reads.items()],
    )
    estimates, figures = _run(made, replicates, workers).estimates, []
    for who, own in estimates.groupby("rule", sort=False):
        z = own.estimate / own.se
        ratio = _mean(case, f"{who}: log hazard ratio", 0, own.estimate)
        benefit = share(case, f"{who}: shows benefit", ALPHA, z < stats.norm.ppf(ALPHA))
        harm = share(case, f"{who}: shows harm", ALPHA, z > stats.norm.isf(ALPHA))
        if bias and (who == "investigator" or scans_stop):  # no exact value to match
            ratio, benefit, harm = (
                each._replace(reference=None) for each in (ratio, benefit, harm)
            )
            benefit, harm = (
                each._replace(error=math.sqrt(each.obtained * (1 - each.obtained) / len(z)))
                for each in (benefit, harm)
            )
        figures += [ratio, benefit, harm]
    return figures


# Value

FULL = {"full": {"needs": "os", "takes": 12}}
ACCELERATED = {"early": {"needs": "response", "takes": 6, "market": 0.4, "withdrawn_after": 12}}


def valued(claims, **value):
    """The row of a program that costs 1 a month for 48, and wins endpoints in given months."""

    def decide(look):
        endpoint = claims.get(look.cutoff)
        return endpoint and Decision.proceed().claim(endpoint=endpoint)

    sales = {"currency": "M", "discount_rate": 0.1, "peak_sales": 600, "time_to_peak": 48}
    made = scenario(
        operations={"costs": {"month": 1}},
        truth=[{"use": "exponential", "median": 12}, {"use": "binary", "probability": 0.3}],
        top={"value": sales | {"exclusivity_ends": 168} | value},
        looks=[{"month": 30}, {"month": 48}],
        rule=Spy(decide),
    )
    return _run(made, 1).trials.iloc[0]


def closed_forms():
    def sales(launch, *spans):
        def flow(month):
            return 50 * min((month - launch) / 48, 1) * 1.1 ** (-month / 12)

        return sum(
            part * integrate.quad(flow, a, b, points=[launch + 48])[0] for a, b, part in spans
        )

    costs = integrate.quad(lambda month: 1.1 ** (-month / 12), 0, 48)[0]
    on_time, late = sales(60, (60, 168, 1)), sales(61, (61, 168, 1))
    full = valued({48: "os"}, filings=FULL)
    delayed = valued({48: "os"}, filings={"full": FULL["full"] | {"takes": 13}})
    doubtful = valued({48: "os"}, filings={"full": FULL["full"] | {"approval": 0.9}})
    both = valued({30: "response", 48: "os"}, filings=ACCELERATED | FULL)
    withdrawn = valued({30: "response"}, filings=ACCELERATED | FULL)
    return [
        Figure("Present value, M", name, exact, obtained, 0, 0.005)
        for name, exact, obtained in (
            ("the costs", costs, full.discounted_cost),
            ("sales from month 60", on_time, full.discounted_sales),
            ("from month 61", late, delayed.discounted_sales),
            ("a month's worth", on_time - late, full.month_worth),
            ("npv at a 90% chance of approval", 0.9 * on_time - costs, doubtful.npv),
            (
                "accelerated to 40% in month 36, full in 60",
                sales(36, (36, 60, 0.4), (60, 168, 1)),
                both.discounted_sales,
            ),
            ("withdrawn in month 60", sales(36, (36, 60, 0.4)), withdrawn.discounted_sales),
        )
    ]


# Decisions


def resized_survival(replicates, workers=1):
    results = _run(trialsim.load(SCENARIOS / "blinded_size.yaml"), replicates, workers)
    won = {
        key: each.outcome == "success" for key, each in results.trials.groupby(["design", "truth"])
    }
    figures = [share("Events", "type I error, resized", ALPHA, won["resized", "no_effect"])]
    for design, events in (("fixed", 280), ("resized", 508)):
        power = stats.norm.cdf(-math.log(0.75) * events**0.5 / 2 - stats.norm.isf(ALPHA))
        figures.append(
            share("Events", f"power at {events}, by Schoenfeld", power, won[design, "target"])
        )
    return figures


# By kind: a truth that is harder than the 200 patients planned can show, and its effect's key.
HARDER = {
    "continuous": ({"use": "continuous", "mean": 0, "sd": 1.5}, "difference", 0.45),
    "binary": ({"use": "binary", "probability": 0.4}, "difference", 0.15),
    "count": ({"use": "count", "rate": 0.15, "dispersion": 0.8}, "rate_ratio", 0.7),
    "ordinal": ({"use": "ordinal", "probabilities": [0.4, 0.3, 0.2, 0.1]}, "odds_ratio", 1.7),
}


def resized(kind, replicates, workers=1):
    null, key, effect = HARDER[kind]
    endpoint = "outcome"
    null = null | {"endpoint": endpoint}
    works = null | {key: effect}
    if kind == "binary":
        works = null | {"probability": {"control": 0.4, "treatment": 0.4 + effect}}
    rule = {"use": "blinded_size", "effect": effect, "max_patients": 2000}
    looks = [
        {"patients": 150, "by": "sponsor", "rule": rule},
        {"wait": 6, "after": "accrual_closes"},
    ]
    read = {"at": 6} if kind == "count" else {"at": 1, "missed": 0.1}
    made = scenario(
        truth=null, top={"endpoints": {endpoint: read}}, patients=200, looks=looks, rule=TEST
    )
    trials = _run(made.set("truths.works", works), replicates, workers).trials
    won = {truth: each.outcome == "success" for truth, each in trials.groupby("truth")}
    # The formulas are first order, and the pooled variance holds some of the effect.
    power = share(kind.capitalize(), "power", 0.9, won["works"])
    return [share(kind.capitalize(), "type I error", ALPHA, won["truth"]), power]


def from_a_summary():
    truths = {"target": 0.72, "belief": {"draw": "lognormal", "median": 0.72, "sigma": 0.2}}
    made = scenario(patients=500, looks=[{"events": 148}, {"events": 320}], rule=TEST).set(
        "truths",
        {k: {"use": "exponential", "median": 12, "hazard_ratio": v} for k, v in truths.items()},
    )
    found = trialsim.interim(made, events=148, effect=0.81, bound=1.966).table.set_index(
        "assumption"
    )
    now, rest, seen = 148 / 4, (320 - 148) / 4, -math.log(0.81)

    def chance(mean, variance):  # of the score still to come, given a normal belief in the effect
        needed = 1.966 * math.sqrt(now + rest) - seen * now
        return stats.norm.sf(needed, mean * rest, math.sqrt(rest + rest**2 * variance))

    posterior = (seen * now - math.log(0.72) * 25) / (now + 25), 1 / (now + 25)
    exact = {
        "target": (-math.log(0.72), 0),
        "the trend": (seen, 0),
        "a flat prior": (seen, 1 / now),
        "belief": posterior,
    }
    return [
        Figure(
            f"{found.kind[name].capitalize()} power",
            f"under {name}",
            chance(*belief),
            found.chance[name],
            0,
            1e-4,
        )
        for name, belief in exact.items()
    ]


MOVES = {
    "control": (0.075, 0.024, 0.090),
    "low": (0.051, 0.026, 0.062),
    "high": (0.040, 0.030, 0.047),
}
ILLNESS_DEATH = {"use": "illness_death"} | {
    key: {arm: hazards[i] for arm, hazards in MOVES.items()}
    for i, key in enumerate(("progression", "death_before", "death_after"))
}


def true_median(arm, endpoint):
    """From the matrix exponential of the moves between the two living states."""
    progression, before, after = MOVES[arm]
    moves = np.array([[-progression - before, progression], [0, -after]])
    states = 1 if endpoint == "pfs" else 2
    return optimize.brentq(lambda t: linalg.expm(moves * t)[0, :states].sum() - 0.5, 0, 99)


def illness_death(patients):
    spy = Spy()
    settings = {"operations": {"accrual": {"over": 0}}, "looks": [{"month": 1000}], "rule": spy}
    _run(scenario(arms=list(MOVES), truth=ILLNESS_DEATH, patients=patients, **settings), 1)
    data = spy.looks[0].data
    return [
        share(
            f"{name.upper()}, {arm}",
            f"share beyond {true_median(arm, name):.2f} months",
            0.5,
            data[name].time[data.arm == code] > true_median(arm, name),
        )
        for name in ("pfs", "os")
        for code, arm in enumerate(MOVES)
    ]


def tables(effort, workers):
    many = scaled(20_000, effort)
    yield Table(
        "A consistent effect in a region",
        f"From {many:,} trials with 90% power. The references are the method's formula, "
        "its integral over the trials that succeed, and the expected events of each region.",
        [f for part in (0.1, 0.224, 0.35) for f in consistency(part, many, workers)]
        + late_region(scaled(2000, effort), workers),
    )
    few = scaled(300, effort)
    yield Table(
        "Capacity",
        "One site gets 10 candidates a month, and has five places that are each held for a month. "
        f"From months 10 to 110 of {few:,} trials, beside Erlang's formula.",
        [f for when_full in ("lose", "queue") for f in capacity(when_full, few)],
    )
    yield Table(
        "Central review",
        f"From {many:,} trials with no effect, 300 events by the investigator, a median PFS of 5 "
        "months, scans every 6 weeks, and noise of 0.2 for each reader. To call it early is to "
        "call it at 0.8 of the time. Each test is Wald's, at a one-sided 0.025.",
        [f for case in READERS for f in review(case, many, workers)],
    )
    yield Table(
        "Value",
        "Money is discounted at 10% a year. Sales reach 600 M a year in 48 months and end in month "
        "168, and the program costs 1 M a month for 48. Beside numerical integration.",
        closed_forms(),
    )
    yield Table(
        "Blinded re-estimation",
        f"From {many:,} trials. The first case is `blinded_size.yaml`. The others plan 200 "
        "patients, and resize for 90% power when 150 have entered.",
        resized_survival(many, workers)
        + [f for kind in HARDER for f in resized(kind, many, workers)],
    )
    yield Table(
        "Power from a summary",
        "At 148 of 320 deaths the hazard ratio is 0.81, and the last bound is 1.966. The target is "
        "0.72, and the belief is lognormal around that with sigma 0.2. Beside closed forms.",
        from_a_summary(),
    )
    patients = scaled(300_000, effort)
    yield Table(
        "The illness-death model",
        f"From {patients:,} patients. Half should outlast each median, which comes from "
        "a matrix exponential.",
        illness_death(patients),
    )
