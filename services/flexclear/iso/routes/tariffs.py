"""Studies of tariffs and incentives."""

from fastapi import Response

from flexclear.chassis.web.commands import Command, job_of
from flexclear.chassis.web.markets import Operator
from flexclear.chassis.web.routers import guarded_router
from flexclear.contracts.iso.api import NewTariffStudy, TariffStudyRun
from flexclear.contracts.iso.tariff_results import Comparison, Scores
from flexclear.iso import tariff_studies as studies
from flexclear.iso.tariff_studies import STUDIES

router = guarded_router("tariffs")

_ONE = "/tariff-studies/{study_id}"


@router.post("/tariff-studies", status_code=202, response_model=TariffStudyRun)
def start_tariff_study(operator: Operator, command: Command, new: NewTariffStudy) -> Response:
    """Evaluates programmes, finds the best rates, and ranks them all. It changes no auction."""
    case = studies.case_for(command.platform, operator, new)
    return command.run(lambda session: studies.start(session, operator, new, case), job_of)


router.get_list("/tariff-studies", "list_tariff_studies", Operator, TariffStudyRun, STUDIES.page)
router.get_run(_ONE, "get_tariff_study", Operator, TariffStudyRun, STUDIES.get)
router.get_result(
    f"{_ONE}/result", "get_tariff_study_result", Operator, Comparison, studies.get_result
)
router.get_result_table(
    f"{_ONE}/ranking", "list_ranking", Operator, Scores, studies.list_ranking, "The best first."
)
router.get_zip(
    f"{_ONE}/case",
    "export_tariff_study",
    Operator,
    studies.export_case,
    "A zipped folder for `flexclear tariffs`.",
)
