"""The job that clears a tender. Only workers import this."""

from flexclear.chassis.jobs.worker import Publish, Task
from flexclear.chassis.platform import Platform
from flexclear.core.progress import Progress
from flexclear.flex.engine.tenders.case import TenderCase
from flexclear.flex.engine.tenders.clearing import clear
from flexclear.flex.tenders import results
from flexclear.flex.tenders.sealing import TENDERS


def clear_tender(platform: Platform, tender_id: str, progress: Progress) -> Publish:
    result = clear(TENDERS.case_to_clear(platform, tender_id, TenderCase), progress)
    return lambda session: results.publish(session, tender_id, result)


TASKS: dict[str, Task] = {TENDERS.clear_kind: clear_tender}
