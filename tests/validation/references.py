"""Figures from other programs, and the trials that they describe."""

import math
from typing import NamedTuple


def _trial(patients, accrual, dropout, truth, events, allocation=(1, 1), **rule):
    design = {
        "patients": patients,
        "allocation": dict(zip(("control", "treatment"), allocation, strict=True)),
        "looks": [{"events": count} for count in events],
        "rule": {"use": "group_sequential", "alpha": 0.025, **rule},
    }
    dropout = {"probability": dropout, "by": 12}
    return {"operations": {"accrual": accrual, "dropout": dropout}, "truth": truth, **design}


def _exponential(median, hazard_ratio):
    return {"use": "exponential", "median": median, "hazard_ratio": hazard_ratio}


_DELAYED = {
    "use": "piecewise_exponential",
    "changes_at": [4],
    "hazard": math.log(2) / 12,
    "hazard_ratio": [1, 0.6],
}
_FUTILITY = {"spending": "hwang_shih_decani", "parameter": -4, "futility_z": [0, 0.7]}

TRIALS = {
    "three_looks": _trial(600, {"rate": 25}, 0.05, _exponential(12, 0.7), [150, 300, 400]),
    "three_looks_null": _trial(600, {"rate": 25}, 0.05, _exponential(12, 1), [150, 300, 400]),
    "ramp_2to1": _trial(
        450,
        {"rate": [6, 15, 30], "changes_at": [3, 6]},
        0.1,
        _exponential(10, 0.68),
        [160, 310],
        (1, 2),
    ),
    "delayed": _trial(500, {"rate": [10, 25], "changes_at": [4]}, 0.03, _DELAYED, [175, 263, 350]),
    "futility": _trial(
        400, {"rate": 20}, 0.05, _exponential(9, 0.72), [100, 200, 300], **_FUTILITY
    ),
    "futility_null": _trial(
        400, {"rate": 20}, 0.05, _exponential(9, 1), [100, 200, 300], **_FUTILITY
    ),
}


class Case(NamedTuple):
    """The figures are power, success at each look, futility at each interim if the trial has
    such bounds, and the mean months, events and patients.
    """

    trial: str
    source: str
    replicates: int | None  # None for an asymptotic calculation
    figures: tuple[float, ...]
    errors: tuple[float, ...] | None = None


# fmt: off
CASES = (
    Case("three_looks", "rpact 4.4.0 getPowerSurvival", None,
         (0.9426824, 0.09776056, 0.6747226, 0.1701993, 29.39184, 308.0876, 585.8528)),
    Case("three_looks", "rpact 4.4.0 getSimulationSurvival", 100_000,
         (0.94251, 0.09576, 0.67471, 0.17204, 29.41205, 308.589, 586.2083),
         (0.000736, 0.000931, 0.00148, 0.00119, 0.0173, 0.209, 0.135)),
    Case("three_looks_null", "rpact 4.4.0 getPowerSurvival", None,
         (0.025, 0.0002520231, 0.009397302, 0.01535068, 33.67496, 398.9973, 599.9554)),
    Case("three_looks_null", "rpact 4.4.0 getSimulationSurvival", 100_000,
         (0.02423, 0.00019, 0.00907, 0.01497, 33.6784, 399.0455, 599.9657),
         (0.000486, 4.36e-05, 0.0003, 0.000384, 0.00436, 0.0319, 0.00789)),
    Case("three_looks", "lrstat 0.2.15 lrpower(direct)", None,
         (0.9420853, 0.09618361, 0.6740033, 0.1718984, 29.42993, 308.5538, 586.0811)),
    Case("three_looks", "lrstat 0.2.15 lrsim", 20_000,
         (0.93825, 0.09145, 0.6711, 0.1757, 29.53637, 310.0275, 586.8769),
         (0.0017, 0.00204, 0.00332, 0.00269, 0.0389, 0.465, 0.296)),
    Case("three_looks_null", "lrstat 0.2.15 lrpower(direct)", None,
         (0.025, 0.0002520231, 0.009397293, 0.01535068, 33.67497, 398.9974, 599.9556)),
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
    Case("ramp_2to1", "rpact 4.4.0 getSimulationSurvival", 30_000,
         (0.9040667, 0.3105667, 0.5935, 32.48967, 263.415, 449.9851),
         (0.0017, 0.00267, 0.00284, 0.0479, 0.401, 0.00242)),
    Case("ramp_2to1", "lrstat 0.2.15 lrsim", 8_000,
         (0.901375, 0.310875, 0.5905, 32.46974, 263.3687, 449.9552),
         (0.00333, 0.00517, 0.0055, 0.0928, 0.776, 0.00846)),
    Case("delayed", "rpact 4.4.0 getSimulationSurvival", 30_000,
         (0.9085, 0.0917, 0.4627667, 0.3540333, 33.27129, 293.6918, 498.7175),
         (0.00166, 0.00167, 0.00288, 0.00276, 0.0375, 0.324, 0.0325)),
    Case("delayed", "lrstat 0.2.15 lrsim", 8_000,
         (0.909125, 0.090375, 0.4725, 0.34625, 33.17348, 293.0769, 498.566),
         (0.00321, 0.00321, 0.00558, 0.00532, 0.0724, 0.623, 0.0731)),
    Case("futility", "rpact 4.4.0 getSimulationSurvival", 30_000,
         (0.7864, 0.084, 0.3339333, 0.3684667, 0.05093333, 0.03183333,
          27.11344, 236.4367, 384.7777),
         (0.00237, 0.0016, 0.00272, 0.00279, 0.00127, 0.00101, 0.044, 0.409, 0.224)),
    Case("futility", "lrstat 0.2.15 lrsim", 8_000,
         (0.788, 0.076625, 0.33075, 0.380625, 0.047375, 0.03, 27.39748, 239.125, 386.0246),
         (0.00457, 0.00297, 0.00526, 0.00543, 0.00238, 0.00191, 0.0848, 0.78, 0.419)),
    Case("futility_null", "rpact 4.4.0 getSimulationSurvival", 30_000,
         (0.02256667, 0.001266667, 0.004933333, 0.01636667, 0.5042, 0.2848,
          19.01918, 169.9333, 333.1461),
         (0.000857, 0.000205, 0.000405, 0.000733, 0.00289, 0.00261, 0.0385, 0.455, 0.381)),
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
PROGRAM_TOLERANCES = (0.02, 0.02, 0.02, 0.7, 10, 0.7)
NULLS = ("no_effect", "pfs_only")
NULL_TOLERANCE = 0.004  # for success, where it is an error

# Family-wise error with every stop ignored, from the same implementation: 100,000 replicates.
FAMILY_WISE = {
    ("no_effect", "seamless"): 0.0175,
    ("pfs_only", "seamless"): 0.0147,
    ("no_effect", "separate"): 0.0257,
    ("pfs_only", "separate"): 0.0257,
    ("no_effect", "naive pooling"): 0.0341,
    ("pfs_only", "naive pooling"): 0.0284,
}
