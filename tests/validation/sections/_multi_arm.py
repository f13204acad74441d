"""The scenarios that match rpact's multi-arm simulations.

All keep the arm with the highest Z, and use Dunnett's test and the inverse-normal combination.
"""

import trialsim

DOSES = ("low", "medium", "high")
SELECT = {"use": "select_arms"}


def _scenario(doses, truth, operations, stages, **design):
    return trialsim.Scenario(
        arms=["control", *doses],
        operations=operations,
        truths={"truth": truth},
        designs={"design": {"stages": stages, **design}},
    )


def _readings(doses, truth, first, second):
    """`first` and `second` are each stage's patients on one arm."""
    sizes = first * (len(doses) + 1), 2 * second
    looks = [{"readings": sizes[0]}], [{"readings": 2 * (first + second)}]
    rules = SELECT, {"use": "closed_test", "weights": [first, second]}
    stages = [
        {"name": name, "patients": size, "looks": look, "rule": rule}
        for name, size, look, rule in zip(("first", "second"), sizes, looks, rules, strict=True)
    ]
    return _scenario(doses, truth, {"accrual": {"rate": 20, "spacing": "even"}}, stages)


def means(*differences):
    difference = dict(zip(DOSES, differences, strict=True))
    truth = {"use": "continuous", "mean": 0, "sd": 1, "difference": difference}
    return _readings(DOSES, truth, 50, 100)


def rates():
    truth = {"use": "binary", "probability": {"control": 0.22, "low": 0.3, "high": 0.4}}
    return _readings(("low", "high"), truth, 50, 80)


def survival():
    """rpact draws Z statistics from 120 events on three arms and 240 more on two, and no patients.

    The accrual and the median are therefore ours. The last look waits for the 240 and for the 78
    or so that the two arms which go on had among the 120.
    """
    truth = {"use": "exponential", "median": 12, "hazard_ratio": {"low": 0.85, "high": 0.7}}
    test = {"use": "closed_test", "split": "time", "weights": [120, 240]}
    stages = [
        {
            "name": "first",
            "patients": 300,
            "when_full": "continue",
            "looks": [{"events": 120}],
            "rule": [test, SELECT],
        },
        {"name": "second", "patients": 300, "looks": [{"events": 318}], "rule": [test]},
    ]
    return _scenario(("low", "high"), truth, {"accrual": {"rate": 20, "spacing": "even"}}, stages)


def scenario_of(case):
    given = case["inputs"]
    if given["endpoint"] == "means":
        return means(*given["effects"])
    return rates() if given["endpoint"] == "rates" else survival()
