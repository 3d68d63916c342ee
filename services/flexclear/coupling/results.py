"""Use cases: what each participant may read of a result."""

from collections.abc import Callable, Sequence

from pydantic import Field
from sqlalchemy.orm import Session

from flexclear.chassis import documents
from flexclear.chassis.archive import Archive
from flexclear.chassis.keys import Caller
from flexclear.chassis.paging import ItemT, Window
from flexclear.contracts.common import Page, Pending
from flexclear.contracts.coupling.api import ResponseAward, ZonalFill
from flexclear.contracts.coupling.clearing import FullResult, Result
from flexclear.core.model import Model
from flexclear.core.orderbook.results import BlockResult
from flexclear.coupling.auctions import AUCTIONS
from flexclear.coupling.engine.case import CouplingCase
from flexclear.coupling.engine.folder import case_files
from flexclear.coupling.tables import CouplingResultRow

ARCHIVE = Archive(AUCTIONS, CouplingResultRow, CouplingCase, FullResult, case_files)


class Share(Model):
    """What one participant may read, as it is stored."""

    fills: list[ZonalFill] = Field(default_factory=list)
    blocks: list[BlockResult] = Field(default_factory=list)
    awards: list[ResponseAward] = Field(default_factory=list)


def _result(session: Session, caller: Caller, auction_id: str) -> Result | Pending:
    if pending := AUCTIONS.pending(session, caller, auction_id):
        return pending
    return documents.load(session, session.get_one(CouplingResultRow, auction_id).document, Result)


def list_public(
    session: Session,
    caller: Caller,
    auction_id: str,
    window: Window,
    part: Callable[[Result], Sequence[ItemT]],
) -> Page[ItemT] | Pending:
    result = _result(session, caller, auction_id)
    return result if isinstance(result, Pending) else window.of_list(part(result))


def list_own(
    session: Session,
    caller: Caller,
    auction_id: str,
    window: Window,
    part: Callable[[Share], Sequence[ItemT]],
) -> Page[ItemT] | Pending:
    """A participant's own, or all for the auction's operator."""
    if pending := AUCTIONS.pending(session, caller, auction_id):
        return pending
    keys = AUCTIONS.find(session, auction_id).shown(
        caller, session.get_one(CouplingResultRow, auction_id).shares
    )
    return window.of_list(
        [item for key in keys for item in part(documents.load(session, key, Share))]
    )
