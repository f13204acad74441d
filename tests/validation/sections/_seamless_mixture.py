"""The figures of Inoue, Thall and Berry (2002), each from 10,000 trials."""

TRIALS = 10_000
TRUTHS = ("H0", "H1", "H0_star", "H0_2star", "H1_star", "H1_2star")
NULLS = ("H0", "H0_star", "H0_2star")

COLUMNS = ("months", "patients", "local controls", "deaths", "positive")
TABLE_1 = {
    "published": {
        "H0": (20.4, 425, 53, 180, 0.03),
        "H1": (30.7, 640, 189, 306, 0.85),
        "H0_star": (21.6, 453, 134, 197, 0.04),
        "H0_2star": (21.7, 452, 56, 193, 0.03),
        "H1_star": (23.2, 525, 162, 181, 0.97),
        "H1_2star": (29.2, 576, 74, 296, 0.56),
    },
    "four_looks": {
        "H0": (28.1, 842, 105, 459, 0.05),
        "H1": (29.5, 884, 262, 512, 0.83),
        "H0_star": (28.1, 842, 249, 460, 0.05),
        "H0_2star": (28.5, 854, 106, 461, 0.05),
        "H1_star": (28.7, 861, 267, 365, 0.99),  # "> .99"
        "H1_2star": (29.1, 873, 111, 512, 0.79),
    },
    "eighteen_looks": {
        "H0": (40.2, 884, 109, 583, 0.05),
        "H1": (40.7, 888, 263, 534, 0.91),
        "H0_star": (40.2, 884, 262, 584, 0.04),
        "H0_2star": (40.4, 884, 110, 558, 0.05),
        "H1_star": (27.9, 799, 246, 322, 0.99),  # "> .99"
        "H1_2star": (42.2, 879, 112, 573, 0.86),
    },
}

# Table 2. For each truth: the Weibull shape, λ, β, and the treated arm's chance of local control.
WEIBULL = {
    "H0_falling": (0.75, 0.034, 1.0, 0.16),
    "H0_constant": (1.0, 0.048, 1.0, 0.16),
    "H0_rising": (1.25, 0.059, 1.0, 0.16),
    "H1_falling": (0.75, 0.034, 1.047, 0.525),
    "H1_constant": (1.0, 0.048, 1.05, 0.531),
    "H1_rising": (1.25, 0.059, 1.053, 0.536),
}
COLUMNS_2 = ("months", "patients", "positive")
TABLE_2 = {
    "published": {
        "H0_falling": (19.7, 410, 0.03),
        "H0_constant": (19.5, 415, 0.03),
        "H0_rising": (19.3, 414, 0.03),
        "H1_falling": (33.7, 623, 0.62),
        "H1_constant": (29.9, 616, 0.86),
        "H1_rising": (27.0, 593, 0.94),
    },
    "eighteen_looks": {
        "H0_falling": (40.7, 884, 0.05),
        "H0_constant": (40.5, 884, 0.05),
        "H0_rising": (40.3, 884, 0.04),
        "H1_falling": (46.5, 888, 0.52),
        "H1_constant": (42.9, 888, 0.82),
        "H1_rising": (37.9, 886, 0.94),
    },
}

ROUNDING = {"months": 0.05, "positive": 0.005}  # the counts are whole
OVER_54_MONTHS = 0.035  # under H1

# Its runs with other priors: the truth, the prior's keys, and then months, patients and positives.
_VAGUE_EFFECTS = {"treatment_variance": 100}
PRIORS = {
    "local control fixed at 0.16": ("H1", {"successes": 16e4, "failures": 84e4}, (11.5, 234, 0.01)),
    "vague treatment effects, H0": ("H0", _VAGUE_EFFECTS, (14.1, 295, 0.42)),
    "vague treatment effects, H1": ("H1", _VAGUE_EFFECTS, (14.6, 297, 0.83)),
}
# It reports that these make no difference.
HARMLESS_PRIORS = {
    "a vague effect of local control": {"local_control_variance": 100},
    "vague hazards": {"events": 0.01, "exposure": "0.01 months"},
}

# By truth: the chance of local control that Simon's phase II needs to give these total months.
SIMON_TOTALS = {"H0": (0.16, 9.1), "H0_star": (0.36, 45.4), "H1": (0.36, 46.7)}
