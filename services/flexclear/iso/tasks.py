"""The ISO service's jobs. Only workers import this module, and with it the solver."""

from sqlalchemy.orm import Session

from flexclear.chassis.jobs.worker import Publish, Task
from flexclear.chassis.outbox.events import announce
from flexclear.chassis.platform import Platform
from flexclear.chassis.storage import documents
from flexclear.contracts.events import TariffsCompared
from flexclear.contracts.iso.clearing import Redispatch
from flexclear.core.progress import Progress
from flexclear.iso.auctions import AUCTIONS
from flexclear.iso.engine import clearing, real_time
from flexclear.iso.engine.case import CommitmentCase
from flexclear.iso.engine.inputs.actuals import Actuals
from flexclear.iso.engine.tariffs.comparison import compare
from flexclear.iso.publishing import DayAheadPublication, RealTimePublication
from flexclear.iso.redispatches import REDISPATCH
from flexclear.iso.results import ARCHIVE, latest_real_time
from flexclear.iso.tables import RedispatchRow, TariffStudyRow
from flexclear.iso.tariff_studies import COMPARE, inputs_of


def clear(platform: Platform, auction_id: str, progress: Progress) -> Publish:
    case = AUCTIONS.case_to_clear(platform, auction_id, CommitmentCase)
    return DayAheadPublication(auction_id, case, clearing.clear(case, progress)).store


def redispatch(platform: Platform, run_id: str, progress: Progress) -> Publish:
    with platform.database.reading() as session:
        run = session.get_one(RedispatchRow, run_id)
        auction_id, actuals = run.auction_id, documents.load(session, run.actuals, Actuals)
        case, schedule = ARCHIVE.stored_clearing(session, auction_id)
        row = latest_real_time(session, auction_id)
        earlier = documents.load(session, row.full_document, Redispatch) if row else None
    result = real_time.redispatch(case, schedule, actuals, earlier, progress)
    return RealTimePublication(auction_id, case, schedule, result, earlier).store


def compare_tariffs(platform: Platform, study_id: str, progress: Progress) -> Publish:
    with platform.database.reading() as session:
        case, study = inputs_of(session, session.get_one(TariffStudyRow, study_id))
    comparison = compare(case, study, progress)

    def publish(session: Session) -> None:
        row = session.get_one(TariffStudyRow, study_id)
        row.document = documents.store(session, comparison)
        best = TariffsCompared(best=comparison.outcomes[0].name)
        announce(session, row.operator_id, "tariff_study.published", study_id, best)

    return publish


TASKS: dict[str, Task] = {
    AUCTIONS.clear_kind: clear,
    REDISPATCH: redispatch,
    COMPARE: compare_tariffs,
}
