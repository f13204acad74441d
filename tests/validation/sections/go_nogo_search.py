"""The smallest Go/NoGo trial

Searches by `trialsim.optimize` in the case study of the [Go/NoGo method](go-nogo.md), for at most
20% false Go decisions (FPR) and at least 80% true ones (TPR). Three quarters of the patients have
an event. The rates shown are the winner's on fresh random numbers. A size is uncertain by
about 6% for each 0.01 of Monte Carlo error in both rates.
"""

import math

import trialsim
from tests.validation.figures import Figure, Table, scaled
from tests.validation.sections import go_nogo
from tests.validation.sections._go_nogo_priors import VAGUE
from tests.validation.sections._go_nogo_trials import DESIGN, published, written

PAPER, FITTED_INPUTS = go_nogo.PAPER, go_nogo.FITTED_INPUTS
MARGIN = f"{DESIGN}.rule.go_margin"
_RANGES = (
    (1, (2.7, 3.3), range(144, 229, 6)),
    (2, (2.7, 3.3), range(120, 205, 6)),
    (2, (2.5, 3.5), range(192, 361, 12)),
)


def _figures(case, found):
    if found.best is None:
        return [Figure(case, "patients: no size is feasible", None, math.nan)]
    _, false, true = found.confirmation.itertuples()
    return [
        # The planned size, since a few trials end before all have entered.
        Figure(case, "patients", None, found.scenario.designs["map"].patients),
        Figure(case, "margin", None, found.best[MARGIN]),
        Figure(case, "FPR", None, false.value, false.value_se),
        Figure(case, "TPR", None, true.value, true.value_se),
    ]


def smallest(replicates, workers=1):
    found = trialsim.optimize(published(), replicates=replicates, workers=workers, progress=False)
    return _figures("MAP, 2:1", found)


def search(case, ratio, sizes, replicates, workers, *, hazards=(3,), prior=None):
    null = published().truths["no_effect"]
    changes = {
        f"{DESIGN}.patients": 120,
        f"{DESIGN}.looks.0.events": 90,
        f"{DESIGN}.allocation.treatment": ratio,
        f"{DESIGN}.block_size": ratio + 1,
        **({f"{DESIGN}.rule.prior.control": written(prior)} if prior else {}),
        **{f"truths.null_{i}": null for i in range(len(hazards))},
    }
    drifted = {f"truths.null_{i}.hazard": f"{each} per year" for i, each in enumerate(hazards)}
    found = trialsim.optimize(
        published().set(changes).set(drifted),
        grid={f"{DESIGN}.size": sizes, MARGIN: {"from": 0.76, "to": 0.9, "by": 0.0025}},
        bisect=f"{DESIGN}.size",
        require=["success@null_* <= 0.2", "success@target >= 0.8"],
        replicates=replicates,
        workers=workers,
        progress=False,
    )
    return _figures(case, found)


def tables(effort, workers):
    full, some = scaled(100_000, effort), scaled(20_000, effort)
    best = smallest(full, workers)

    def costed(case, ratio, sizes, **options):
        size, *rest = search(case, ratio, sizes, some, workers, **options)
        extra = size._replace(name="extra patients", obtained=size.obtained - best[0].obtained)
        return [size, extra, *rest]

    vague = costed("vague, 1:1", 1, range(150, 235, 6), prior=VAGUE)
    yield Table(
        "The paper's designs",
        f"The first is `trialsim optimize scenarios/go_nogo.yaml`, with {full:,} replicates. The "
        f"second has {some:,}, and sizes in steps of 6. The paper takes designs that meet the "
        "targets roughly, where these searches are strict.",
        [
            best[0]._replace(reference=90),
            best[1]._replace(reference=0.86, precision=0.005),
            vague[0]._replace(reference=160, precision=3),
        ],
        "published",
    )
    yield Table(
        "The winners of those searches",
        "Here and below, extra patients are those beyond the winner of the first.",
        [*best[2:], *vague[1:]],
    )
    yield Table(
        "Other allocations",
        f"{some:,} replicates, and sizes in steps of 4. The paper did not search these.",
        [
            figure
            for ratio, least in ((1, 84), (4, 56), (9, 56))
            for figure in costed(f"MAP, {ratio}:1", ratio, range(least, least + 60, 4))
        ],
    )
    yield Table(
        "Holding the FPR over a range of control hazards",
        f"{some:,} replicates, and sizes in steps of 6, or 12 for the wider range. The FPR is the "
        "larger of those at the two ends of the range, and the TPR is at the historical hazard, "
        "3 a year.",
        [
            figure
            for ratio, (low, high), sizes in _RANGES
            for case in [f"MAP, {ratio}:1, {low} to {high} a year"]
            for figure in costed(case, ratio, sizes, hazards=(low, high))
        ],
    )
