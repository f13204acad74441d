"""Go/NoGo with a meta-analytic-predictive prior

The case study of Bertsche, Fleischer, Beyersmann and Nehmiz (Statistical Methods in Medical
Research 2019;28:1272-1289). FPR and TPR are the chances of a Go at hazard ratios of 1 and 0.75, and
60:30 is treated to control patients. The [searches](go-nogo-search.md) have their own page, and the
[method's page](../explanation/go-nogo.md) explains the differences from the paper.
"""

from tests.validation.figures import Table, scaled
from tests.validation.sections import _go_nogo_priors as priors
from tests.validation.sections import _go_nogo_trials as trials

PAPER = "Bertsche et al. (2019)"
FITTED_INPUTS = "The scale of the prior on τ is fitted. A year of accrual is assumed"


def tables(effort, workers):
    full, half, samples = scaled(100_000, effort), scaled(50_000, effort), scaled(100, effort)
    yield Table(
        "The paper's prior and worked examples",
        "Hazards are per year. The paper fitted its mixtures to 10,000 draws, so their errors are "
        f"the spreads of {samples} such fits. The real trial's events and exposures are recovered "
        "from its published hazards and intervals.",
        priors.fits(samples) + priors.worked_examples(),
        "published",
    )
    yield Table(
        "The paper's error rates",
        f"{full:,} replicates, with a margin of 0.86. The paper says that three of these designs "
        "have rates of about 0.2 and 0.8, and that the other two fall short.",
        list(trials.published_rates(full, workers)),
        "published",
    )
    yield Table(
        "Priors from earlier trials, against a plain grid",
        "One history of each family. The grid is accurate to 0.1%.",
        [figure for case in priors.HISTORIES for figure in priors.against_a_grid(case)],
    )
    for title, run, replicates in (
        ("The designs and their comparators", trials.designs, full),
        ("Three-way rules", trials.three_way, full),
        ("A control hazard that is not history's 3 a year", trials.drift, full),
        ("Weibull truths", trials.weibull, half),
    ):
        method = f"{replicates:,} replicates each of the engine and of a plain implementation."
        yield Table(title, method, list(run(replicates, workers)))
