"""The trial that the game plays when the classroom is given no scenario."""

from trialsim.scenario.scenario import Scenario
from trialsim.teach.builder import dsmb_delays, reporting_lag, sites
from trialsim.teach.game import Charter

PATIENTS, EVENTS, FUTILITY = 600, (80, 160, 240, 320), (-0.5, 0.0, 0.7)
HAZARD_RATIOS = {1.25: 0.1, 1.0: 0.3, 0.85: 0.2, 0.7: 0.25, 0.55: 0.15}  # with their chances


def charter() -> Charter:
    ratio = {"draw": "choice", "values": [*HAZARD_RATIOS], "weights": [*HAZARD_RATIOS.values()]}
    file = {
        "name": "Be the DSMB",
        "arms": ["control", "treatment"],
        "operations": {
            "sites": sites(50, 0.4, start_up=6),
            "dropout": {"probability": 0.05, "by": 12},
            "reporting_lag": reporting_lag(30),
            "dsmb": dsmb_delays(45),
        },
        "truths": {"hidden": {"use": "exponential", "median": 14, "hazard_ratio": ratio}},
        "designs": {
            "charter": {
                "patients": PATIENTS,
                "looks": [{"events": events} for events in EVENTS],
                "rule": {"use": "group_sequential", "alpha": 0.025, "futility_z": FUTILITY},
            }
        },
    }
    return Charter(Scenario(**file), "charter")  # type: ignore[arg-type]
