"""The columns of a cut that are no part of what a rule is offered.

Real trials' files, forecasts and timelines need them, and read them only through these functions.
"""

from trialsim.contract.data import Patients, ReadingData, ScanLog, SurvivalData
from trialsim.contract.draws import Floats, Ints
from trialsim.contract.repeated_data import VisitData


def arms_if_known(patients: Patients) -> Ints | None:
    """As `patients.arm`, but None for blinded data, where that raises an error."""
    return patients._arm


def months_of_leaving(data: SurvivalData) -> Floats:
    """When each patient's follow-up ended without an event; inf if it has not."""
    return data._left


def scan_log(data: SurvivalData) -> ScanLog | None:
    """The event-free scans; None if the data do not give them."""
    return data._scans


def visit_months(data: ReadingData) -> Floats:
    """When each patient's visit was; inf if it is still to come."""
    return data._date


def months_of_each_visit(data: VisitData) -> Floats:
    """With a column for each visit; inf if it is still to come."""
    return data._dates
