"""Build a trial: the scenario that the sliders make, when the classroom is given none."""

from trialsim.teach.page import File, Settings, Slider, TrialPage, require_enrolment, require_events

_DSMB_STEPS = {"lock": 0.6, "meeting": 0.3, "action": 0.1}  # shares of the whole delay


def dsmb_delays(days: float) -> dict[str, str]:
    return {step: f"{part * days:g} days" for step, part in _DSMB_STEPS.items()}


def reporting_lag(days: float) -> object:
    """A lag that varies among patients, with this mean."""
    return {"draw": "gamma", "mean": f"{days:g} days", "cv": 0.7} if days else 0


def sites(count: int, rate: float, start_up: float, unevenness: float = 0.7) -> list[object]:
    """Poisson-gamma recruitment, at sites that open after a lognormal time."""
    rates = {"draw": "gamma", "mean": rate, "cv": unevenness} if unevenness else rate
    opens = {"draw": "lognormal", "median": start_up, "sigma": 0.5} if start_up else 0
    return [{"count": count, "rate": rates, "opens": opens}]


def _file(s: Settings) -> File:
    require_enrolment(s["patients"], s["sites"], s["rate"])
    require_events(s["events"], s["patients"])
    effect = {"use": "exponential", "endpoint": "pfs", "median": 9}
    return {
        "name": "My trial",
        "arms": ["control", "treatment"],
        "operations": {
            "sites": sites(s["sites"], s["rate"], s["start_up"]),
            "dropout": {"probability": 0.05, "by": 12},
            "scans": {"every": f"{s['scans']:g} weeks"},
            "reporting_lag": reporting_lag(s["lag"]),
            "dsmb": dsmb_delays(s["dsmb"]),
        },
        "truths": {"my_drug": {"title": "Your drug", **effect, "hazard_ratio": s["hazard_ratio"]}},
        "designs": {
            "two_looks": {
                "title": "Two looks",
                "patients": s["patients"],
                "looks": [{"events": s["events"] // 2}, {"events": s["events"]}],
                "rule": {"use": "group_sequential", "alpha": 0.025, "futility_z": [0]},
            }
        },
    }


BUILDER = TrialPage(
    key="trial",
    tab="Build a trial",
    question="Why does a trial take as long as it does?",
    background="A drug is tested against a control on progression-free survival (pfs), whose "
    "median is 9 months on the control. A monitoring board, the DSMB, looks at half the events "
    "and at all of them.",
    task="Double the sites. Does the trial take half as long?",
    sliders={
        "sites": Slider("Sites", 0, 200, 5, 40),
        "rate": Slider("Patients a month at each site", 0, 2, 0.05, 0.5),
        "start_up": Slider("Site start-up, months", 0, 12, 1, 6),
        "hazard_ratio": Slider("True hazard ratio", 0.4, 1.3, 0.05, 0.7),
        "scans": Slider("Scan interval, weeks", 0, 24, 2, 8),
        "lag": Slider("Reporting lag, days", 0, 180, 5, 30),
        "dsmb": Slider("DSMB delay, days", 0, 180, 5, 45),
        "patients": Slider("Patients", 50, 800, 10, 450),
        "events": Slider("Events at the final look", 20, 600, 10, 300),
    },
    file=_file,
)
