"""The risk of congestion."""

from fastapi import Response

from flexclear.chassis.web.commands import Command, job_of
from flexclear.chassis.web.routers import guarded_router
from flexclear.contracts.flex.api import Assessment, NewAssessment
from flexclear.contracts.flex.risk import ElementRisk, PeriodRisk, Risk
from flexclear.flex.assessments import assessments
from flexclear.flex.assessments.assessments import ASSESSMENTS
from flexclear.flex.roles import Dso

router = guarded_router("assessments")

_ONE = "/assessments/{assessment_id}"


@router.post("/assessments", status_code=202, response_model=Assessment)
def start_assessment(dso: Dso, command: Command, new: NewAssessment) -> Response:
    """Runs an AC power flow for every scenario and period, with earlier awards in the schedule."""
    return command.run(lambda session: assessments.start(session, dso, new), job_of)


router.get_list("/assessments", "list_assessments", Dso, Assessment, ASSESSMENTS.page)
router.get_run(_ONE, "get_assessment", Dso, Assessment, ASSESSMENTS.get)
router.get_result(f"{_ONE}/result", "get_assessment_result", Dso, Risk, assessments.get_risk)
router.get_result_table(
    f"{_ONE}/periods",
    "list_period_risks",
    Dso,
    PeriodRisk,
    assessments.list_periods,
    "Each period's probability of congestion, and what the strategy would buy for it.",
)
router.get_result_table(
    f"{_ONE}/elements", "list_element_risks", Dso, ElementRisk, assessments.list_elements
)
