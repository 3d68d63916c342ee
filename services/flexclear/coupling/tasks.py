"""The coupling service's jobs. Only workers import this module, and with it the solver."""

from flexclear.chassis.jobs.worker import Publish, Task
from flexclear.chassis.platform import Platform
from flexclear.core.progress import Progress
from flexclear.coupling.auctions import AUCTIONS
from flexclear.coupling.engine import clearing
from flexclear.coupling.engine.case import CouplingCase
from flexclear.coupling.results import CouplingPublication


def clear(platform: Platform, auction_id: str, progress: Progress) -> Publish:
    case = AUCTIONS.case_to_clear(platform, auction_id, CouplingCase)
    return CouplingPublication(auction_id, case, clearing.clear(case, progress)).store


TASKS: dict[str, Task] = {AUCTIONS.clear_kind: clear}
