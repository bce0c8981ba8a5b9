"""The tasks of predicting between stop visits, and their models."""

from state.learning.model import FeatureAsPrediction
from state.scoring.eta_benchmark import LEADS
from state.scoring.measures import errors_with_interval
from state.scoring.task import Roster, Task
from state.standing.features import OF_AGENCY, OF_BUS, OF_STOP
from state.standing.models import CorrectedAgency, CorrectedProgress

_OUTCOME = "seconds from now until the bus reaches the stop"
BETWEEN_VISITS = Task(
    "running_arrivals",
    "Arrival times between stop visits",
    ("corrected_progress", "last_visit", "share_of_link"),
    ("last_visit", "share_of_link"),
    errors_with_interval,
    unit="s",
    horizons=LEADS,
    roster=Roster(
        {
            "corrected_progress": CorrectedProgress,
            "last_visit": lambda _: FeatureAsPrediction("visit_s"),
            "share_of_link": lambda _: FeatureAsPrediction("share_s"),
        },
        OF_STOP | OF_BUS,
        _OUTCOME,
        has_interval=True,
        least=0,
    ),
)
WITH_AGENCY = Task(
    "agency_arrivals",
    "Arrival times with the agency's as an input",
    ("corrected_agency", "agency", "on_our_own"),
    ("agency", "on_our_own"),
    errors_with_interval,
    unit="s",
    horizons=LEADS,
    roster=Roster(
        {
            "corrected_agency": CorrectedAgency,
            "agency": lambda _: FeatureAsPrediction("agency_s"),
            "on_our_own": lambda _: FeatureAsPrediction("own_s"),
        },
        OF_STOP | OF_BUS | OF_AGENCY,
        _OUTCOME,
        has_interval=True,
        least=0,
    ),
)
