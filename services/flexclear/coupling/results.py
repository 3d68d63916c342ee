"""Use cases: what each participant may read of a result."""

from pydantic import Field

from flexclear.chassis.markets.archive import Archive
from flexclear.contracts.coupling.api import ResponseAward, ZonalFill
from flexclear.contracts.coupling.clearing import FullResult, Result
from flexclear.core.model import Model
from flexclear.core.orderbook.results import BlockResult
from flexclear.coupling.auctions import AUCTIONS
from flexclear.coupling.engine.case import CouplingCase
from flexclear.coupling.engine.folder import case_files
from flexclear.coupling.tables import CouplingResultRow


class Share(Model):
    """What one participant may read, as it is stored."""

    fills: list[ZonalFill] = Field(default_factory=list)
    blocks: list[BlockResult] = Field(default_factory=list)
    awards: list[ResponseAward] = Field(default_factory=list)


ARCHIVE = Archive(AUCTIONS, CouplingResultRow, CouplingCase, FullResult, Result, Share, case_files)
