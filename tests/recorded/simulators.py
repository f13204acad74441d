"""Simulations of the trials on the engine's validation page, and of the seamless program."""

from typing import NamedTuple


class Case(NamedTuple):
    """The figures are power, success at each look, futility at each interim if the trial has
    such bounds, and the mean months, events and patients.
    """

    trial: str
    source: str
    replicates: int
    figures: tuple[float, ...]
    errors: tuple[float, ...]


# fmt: off
CASES = (
    Case("three_looks", "lrstat 0.2.15 lrsim", 20_000,
         (0.93825, 0.09145, 0.6711, 0.1757, 29.53637, 310.0275, 586.8769),
         (0.0017, 0.00204, 0.00332, 0.00269, 0.0389, 0.465, 0.296)),
    Case("three_looks_null", "lrstat 0.2.15 lrsim", 20_000,
         (0.02385, 0.0001, 0.0098, 0.01395, 33.68482, 398.995, 599.9805),
         (0.00108, 7.07e-05, 0.000697, 0.000829, 0.0109, 0.0718, 0.0125)),
    Case("three_looks", "simtrial 1.0.2 sim_gs_n", 400,
         (0.9325, 0.095, 0.6875, 0.15, 29.36043, 307.5, 586.505),
         (0.0125, 0.0147, 0.0232, 0.0179, 0.271, 3.27, 2.11)),
    Case("three_looks_null", "simtrial 1.0.2 sim_gs_n", 400,
         (0.0125, 0, 0.005, 0.0075, 33.62955, 399.5, 600),
         (0.00556, 0, 0.00353, 0.00431, 0.0736, 0.353, 0)),
    Case("three_looks", "TrialSimulator 1.26.2 controller$run + fitLogrank", 400,
         (0.9425, 0.0975, 0.685, 0.16, 29.35569, 307.125, 585.545),
         (0.0116, 0.0148, 0.0232, 0.0183, 0.275, 3.29, 2.22)),
    Case("three_looks_null", "TrialSimulator 1.26.2 controller$run + fitLogrank", 400,
         (0.0225, 0, 0.015, 0.0075, 33.64237, 398.5, 600),
         (0.00742, 0, 0.00608, 0.00431, 0.071, 0.609, 0)),
    Case("ramp_2to1", "lrstat 0.2.15 lrsim", 8_000,
         (0.901375, 0.310875, 0.5905, 32.46974, 263.3687, 449.9552),
         (0.00333, 0.00517, 0.0055, 0.0928, 0.776, 0.00846)),
    Case("delayed", "lrstat 0.2.15 lrsim", 8_000,
         (0.909125, 0.090375, 0.4725, 0.34625, 33.17348, 293.0769, 498.566),
         (0.00321, 0.00321, 0.00558, 0.00532, 0.0724, 0.623, 0.0731)),
    Case("futility", "lrstat 0.2.15 lrsim", 8_000,
         (0.788, 0.076625, 0.33075, 0.380625, 0.047375, 0.03, 27.39748, 239.125, 386.0246),
         (0.00457, 0.00297, 0.00526, 0.00543, 0.00238, 0.00191, 0.0848, 0.78, 0.419)),
    Case("futility_null", "lrstat 0.2.15 lrsim", 8_000,
         (0.024125, 0.001125, 0.003375, 0.019625, 0.49925, 0.282875, 19.1359, 171.3, 333.815),
         (0.00172, 0.000375, 0.000648, 0.00155, 0.00559, 0.00504, 0.0756, 0.888, 0.735)),
)
# fmt: on

# scenarios/seamless.yaml, from a separate throw-away implementation: 50,000 replicates a row.
# Success, stop in phase II, stop for futility, months, patients and $M.
PROGRAM = {
    ("no_effect", "seamless"): (0.007, 0.860, 0.022, 29.2, 351, 20.7),
    ("no_effect", "separate"): (0.003, 0.861, 0.077, 30.2, 311, 19.0),
    ("pfs_only", "seamless"): (0.014, 0.067, 0.515, 42.3, 556, 34.1),
    ("pfs_only", "separate"): (0.021, 0.065, 0.517, 55.8, 722, 45.7),
    ("high_dose_works", "seamless"): (0.851, 0.046, 0.022, 57.1, 661, 43.1),
    ("high_dose_works", "separate"): (0.843, 0.047, 0.038, 69.6, 731, 49.4),
    ("low_dose_as_good", "seamless"): (0.923, 0.009, 0.013, 59.5, 675, 44.3),
    ("low_dose_as_good", "separate"): (0.899, 0.009, 0.030, 72.9, 750, 51.0),
}
ROUNDINGS = (0.0005, 0.0005, 0.0005, 0.05, 0.5, 0.05)

# Family-wise error with every stop ignored, from the same implementation: 100,000 replicates.
FAMILY_WISE = {
    ("no_effect", "seamless"): 0.0175,
    ("pfs_only", "seamless"): 0.0147,
    ("no_effect", "separate"): 0.0257,
    ("pfs_only", "separate"): 0.0257,
}
