"""Use cases: comparing programmes on an auction's sealed input, or on an operator's own fleet."""

from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.access.visible import owned_by
from flexclear.chassis.jobs import jobs
from flexclear.chassis.platform import Platform
from flexclear.chassis.storage import documents
from flexclear.chassis.storage.database import new_id
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.storage.rows import added, view_as
from flexclear.contracts.common import Page
from flexclear.contracts.iso.api import NewTariffStudy, TariffStudyRun
from flexclear.contracts.iso.tariff_results import Comparison, Scores
from flexclear.contracts.iso.tariffs import TariffStudy
from flexclear.core.cases.folder import zipped
from flexclear.core.errors import refuse
from flexclear.iso.auctions import AUCTIONS
from flexclear.iso.engine.case import CommitmentCase
from flexclear.iso.engine.inputs.folder import STUDY, case_files
from flexclear.iso.engine.tariffs.checks import study_faults
from flexclear.iso.tables import TariffStudyRow
from flexclear.iso.uploads import assemble

COMPARE = "iso.compare_tariffs"

STUDIES = owned_by("tariff study", TariffStudyRow.operator_id, view_as(TariffStudyRun))


def case_for(platform: Platform, operator: Caller, new: NewTariffStudy) -> CommitmentCase:
    """Build a study's case. Call this outside a transaction, since it may wait for scenarios."""
    if new.system:
        case = assemble(platform, operator, new.system, new.system.fleet_id)
    else:
        with platform.database.reading() as session:
            auction = AUCTIONS.run_by(session, operator, new.auction_id or "")
            case = AUCTIONS.sealed_input(session, auction, CommitmentCase)
    refuse(study_faults(new, case))
    return case


def start(
    session: Session, operator: Caller, new: NewTariffStudy, case: CommitmentCase
) -> TariffStudyRun:
    study_id = new_id("tariffs")
    result_url = f"/v1/iso/tariff-studies/{study_id}/result"
    row = TariffStudyRow(
        id=study_id,
        operator_id=operator.participant_id,
        auction_id=new.auction_id,
        input_hash=documents.store(session, case.seal()),
        request=documents.store(session, new.study),
        job=jobs.enqueue(session, COMPARE, study_id, operator.participant_id, result_url),
    )
    return STUDIES.view(added(session, row))


def get_tariff_study_result(session: Session, operator: Caller, study_id: str) -> Comparison:
    row = STUDIES.find(session, operator, study_id)
    return jobs.outcome(session, row.document, Comparison, row.job, "the study failed")


def list_ranking(session: Session, operator: Caller, study_id: str, window: Window) -> Page[Scores]:
    """The best first."""
    comparison = get_tariff_study_result(session, operator, study_id)
    return window.of_list([documents.part_of(outcome, Scores) for outcome in comparison.outcomes])


def export_tariff_study(session: Session, operator: Caller, study_id: str) -> bytes:
    """A zipped folder for `flexclear tariffs`."""
    case, study = inputs_of(session, STUDIES.find(session, operator, study_id))
    return zipped(case_files(case) | {STUDY: study.model_dump_json(indent=2).encode()})


def inputs_of(session: Session, row: TariffStudyRow) -> tuple[CommitmentCase, TariffStudy]:
    case = CommitmentCase.unseal(documents.load_bytes(session, row.input_hash))
    return case, documents.load(session, row.request, TariffStudy)
