"""Studies of tariffs and incentives."""

from fastapi import Response

from flexclear.chassis.web.access import guarded_router
from flexclear.chassis.web.commands import Command, job_of
from flexclear.chassis.web.markets import Operator
from flexclear.chassis.web.queries import CSV, PENDING, ZIP, Listing, Read, Wait, zip_download
from flexclear.contracts.common import Id, Page
from flexclear.contracts.iso.api import NewTariffStudy, TariffStudyRun
from flexclear.contracts.iso.tariff_results import Comparison, Scores
from flexclear.iso import tariff_studies as studies

router = guarded_router("tariffs")

_ONE = "/tariff-studies/{study_id}"


@router.post("/tariff-studies", status_code=202, response_model=TariffStudyRun)
def start_tariff_study(operator: Operator, command: Command, new: NewTariffStudy) -> Response:
    """Evaluates programmes, finds the best rates, and ranks them all. It changes no auction."""
    case = studies.case_for(command.platform, operator, new)
    return command.run(lambda session: studies.start(session, operator, new, case), job_of)


@router.get("/tariff-studies", response_model=Page[TariffStudyRun], responses=CSV)
async def list_tariff_studies(operator: Operator, read: Listing) -> Response:
    return await read.get(lambda session: studies.list_studies(session, operator, read.window))


@router.get(_ONE, response_model=TariffStudyRun)
async def get_tariff_study(
    operator: Operator, read: Read, study_id: Id, wait: Wait = 0
) -> Response:
    return await read.run(lambda session: studies.get_study(session, operator, study_id), wait)


@router.get(f"{_ONE}/result", response_model=Comparison, responses=PENDING)
async def get_tariff_study_result(
    operator: Operator, read: Read, study_id: Id, wait: Wait = 0
) -> Response:
    return await read.get(lambda session: studies.get_result(session, operator, study_id), wait)


@router.get(f"{_ONE}/ranking", response_model=Page[Scores], responses=CSV | PENDING)
async def list_ranking(operator: Operator, read: Listing, study_id: Id, wait: Wait = 0) -> Response:
    """The best first."""
    return await read.get(lambda s: studies.list_ranking(s, operator, study_id, read.window), wait)


@router.get(f"{_ONE}/case", response_class=Response, responses=ZIP)
async def export_tariff_study(operator: Operator, read: Read, study_id: Id) -> Response:
    """A zipped folder for `flexclear tariffs`."""
    archive = await read.value(lambda session: studies.export_case(session, operator, study_id))
    return zip_download(study_id, archive)
