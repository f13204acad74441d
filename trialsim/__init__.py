"""Discrete-event simulation of clinical trials, with pluggable decision rules.

Names load on first use, so that `trialsim --help` does not wait for NumPy or Numba.
"""

import importlib
from typing import TYPE_CHECKING, Any

from trialsim.version import __version__ as __version__

if TYPE_CHECKING:
    from trialsim.contract.data import Cut as Cut
    from trialsim.contract.data import Patients as Patients
    from trialsim.contract.decision import Decision as Decision
    from trialsim.contract.endpoints import Endpoint as Endpoint
    from trialsim.contract.errors import PluginError as PluginError
    from trialsim.contract.errors import ScenarioError as ScenarioError
    from trialsim.contract.errors import ScenarioWarning as ScenarioWarning
    from trialsim.contract.hypotheses import Hypothesis as Hypothesis
    from trialsim.contract.hypotheses import RecordedTest as RecordedTest
    from trialsim.contract.look import Look as Look
    from trialsim.contract.plan import Plan as Plan
    from trialsim.contract.plugins import Candidate as Candidate
    from trialsim.contract.plugins import Trial as Trial
    from trialsim.contract.registry import register as register
    from trialsim.contract.triggers import Trigger as Trigger
    from trialsim.contract.units import ByArm as ByArm
    from trialsim.contract.units import Months as Months
    from trialsim.contract.units import Probability as Probability
    from trialsim.contract.units import Rate as Rate
    from trialsim.contract.units import ScaledCount as ScaledCount
    from trialsim.contract.units import for_each_arm as for_each_arm
    from trialsim.files.table import Table as Table
    from trialsim.live.data import TrialData as TrialData
    from trialsim.live.decide import decide as decide
    from trialsim.live.forecasting.forecast import forecast as forecast
    from trialsim.live.readers.reading import read_data as read_data
    from trialsim.live.recommendation import Recommendation as Recommendation
    from trialsim.report.charts import chart as chart
    from trialsim.report.data_files import export_data as export_data
    from trialsim.report.dsmb_pages import write_closed_report as write_closed_report
    from trialsim.report.dsmb_pages import write_open_report as write_open_report
    from trialsim.report.page import write_report as write_report
    from trialsim.report.tables import export_tables as export_tables
    from trialsim.report.timeline_page import write_timeline as write_timeline
    from trialsim.scenario.files import load as load
    from trialsim.scenario.scenario import Scenario as Scenario
    from trialsim.study.audit.audit import audit as audit
    from trialsim.study.check import check as check
    from trialsim.study.compare import compare as compare
    from trialsim.study.interim import interim as interim
    from trialsim.study.plugins.catalogue import list_plugins as list_plugins
    from trialsim.study.plugins.conformance import check_plugin as check_plugin
    from trialsim.study.plugins.look_at import look_at as look_at
    from trialsim.study.plugins.plugin_files import load_plugin as load_plugin
    from trialsim.study.results import Results as Results
    from trialsim.study.results import load_results as load_results
    from trialsim.study.simulate import simulate as simulate
    from trialsim.study.timelines.timing import timing as timing
    from trialsim.study.timelines.trace import trace as trace
    from trialsim.study.tuning.calibrate import calibrate as calibrate
    from trialsim.study.tuning.optimize import optimize as optimize

_HOMES = {
    "ByArm": "contract.units",
    "Candidate": "contract.plugins",
    "Cut": "contract.data",
    "Decision": "contract.decision",
    "Endpoint": "contract.endpoints",
    "Hypothesis": "contract.hypotheses",
    "Look": "contract.look",
    "Months": "contract.units",
    "Patients": "contract.data",
    "Plan": "contract.plan",
    "PluginError": "contract.errors",
    "Probability": "contract.units",
    "Rate": "contract.units",
    "Recommendation": "live.recommendation",
    "RecordedTest": "contract.hypotheses",
    "Results": "study.results",
    "ScaledCount": "contract.units",
    "Scenario": "scenario.scenario",
    "ScenarioError": "contract.errors",
    "ScenarioWarning": "contract.errors",
    "Table": "files.table",
    "Trial": "contract.plugins",
    "TrialData": "live.data",
    "Trigger": "contract.triggers",
    "audit": "study.audit.audit",
    "calibrate": "study.tuning.calibrate",
    "chart": "report.charts",
    "check": "study.check",
    "check_plugin": "study.plugins.conformance",
    "compare": "study.compare",
    "decide": "live.decide",
    "export_data": "report.data_files",
    "export_tables": "report.tables",
    "for_each_arm": "contract.units",
    "forecast": "live.forecasting.forecast",
    "interim": "study.interim",
    "list_plugins": "study.plugins.catalogue",
    "load": "scenario.files",
    "load_plugin": "study.plugins.plugin_files",
    "load_results": "study.results",
    "look_at": "study.plugins.look_at",
    "optimize": "study.tuning.optimize",
    "read_data": "live.readers.reading",
    "register": "contract.registry",
    "simulate": "study.simulate",
    "timing": "study.timelines.timing",
    "trace": "study.timelines.trace",
    "write_closed_report": "report.dsmb_pages",
    "write_open_report": "report.dsmb_pages",
    "write_report": "report.page",
    "write_timeline": "report.timeline_page",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name in ("stats", "analysis", "rules", "models", "outcomes"):
        return importlib.import_module(f"trialsim.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'trialsim' has no attribute '{name}'")
    value = globals()[name] = getattr(importlib.import_module(f"trialsim.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
