"""The coupling service's jobs. Only workers import this module, and with it the solver."""

from flexclear.chassis.jobs.worker import Publish, Task
from flexclear.chassis.platform import Platform
from flexclear.core.progress import Progress
from flexclear.coupling.auctions import AUCTIONS, CLEAR
from flexclear.coupling.engine import clearing
from flexclear.coupling.engine.case import CouplingCase
from flexclear.coupling.results import Publication


def clear(platform: Platform, auction_id: str, progress: Progress) -> Publish:
    with platform.database.reading() as session:
        case = AUCTIONS.sealed_input(session, AUCTIONS.find(session, auction_id), CouplingCase)
    return Publication(auction_id, case, clearing.clear(case, progress)).store


TASKS: dict[str, Task] = {CLEAR: clear}
