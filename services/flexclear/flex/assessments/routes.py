"""The risk of congestion."""

from fastapi import Response

from flexclear.chassis.web.access import guarded_router
from flexclear.chassis.web.commands import Command, job_of
from flexclear.chassis.web.queries import CSV, PENDING, Listing, Read, Wait
from flexclear.contracts.common import Id, Page
from flexclear.contracts.flex.api import Assessment, NewAssessment
from flexclear.contracts.flex.risk import ElementRisk, PeriodRisk, Risk
from flexclear.flex.assessments import assessments
from flexclear.flex.roles import Dso

router = guarded_router("assessments")

_ONE = "/assessments/{assessment_id}"


@router.post("/assessments", status_code=202, response_model=Assessment)
def start_assessment(dso: Dso, command: Command, new: NewAssessment) -> Response:
    """Runs an AC power flow for every scenario and period, with earlier awards in the schedule."""
    return command.run(lambda session: assessments.start(session, dso, new), job_of)


@router.get("/assessments", response_model=Page[Assessment], responses=CSV)
async def list_assessments(dso: Dso, read: Listing) -> Response:
    return await read.get(lambda session: assessments.list_assessments(session, dso, read.window))


@router.get(_ONE, response_model=Assessment)
async def get_assessment(dso: Dso, read: Read, assessment_id: Id, wait: Wait = 0) -> Response:
    return await read.run(
        lambda session: assessments.get_assessment(session, dso, assessment_id), wait
    )


@router.get(f"{_ONE}/result", response_model=Risk, responses=PENDING)
async def get_assessment_result(
    dso: Dso, read: Read, assessment_id: Id, wait: Wait = 0
) -> Response:
    return await read.get(lambda session: assessments.get_risk(session, dso, assessment_id), wait)


@router.get(f"{_ONE}/periods", response_model=Page[PeriodRisk], responses=CSV | PENDING)
async def list_period_risks(dso: Dso, read: Listing, assessment_id: Id, wait: Wait = 0) -> Response:
    """Each period's probability of congestion, and what the strategy would buy for it."""
    return await read.get(
        lambda s: assessments.list_periods(s, dso, assessment_id, read.window), wait
    )


@router.get(f"{_ONE}/elements", response_model=Page[ElementRisk], responses=CSV | PENDING)
async def list_element_risks(
    dso: Dso, read: Listing, assessment_id: Id, wait: Wait = 0
) -> Response:
    return await read.get(
        lambda s: assessments.list_elements(s, dso, assessment_id, read.window), wait
    )
