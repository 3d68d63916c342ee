"""Use cases: what each participant may read of a result."""

from collections.abc import Callable, Sequence

from pydantic import Field
from sqlalchemy.orm import Session

from flexclear.chassis import documents
from flexclear.chassis.keys import Caller
from flexclear.chassis.paging import ItemT, Window
from flexclear.chassis.refusals import ConflictError
from flexclear.contracts.common import Page, Pending
from flexclear.contracts.coupling.api import ResponseAward, ZonalFill
from flexclear.contracts.coupling.clearing import FullResult, Result
from flexclear.core.cases import RESULT, zipped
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


def get_result(session: Session, caller: Caller, auction_id: str) -> Result | Pending:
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
    result = get_result(session, caller, auction_id)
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


def export_case(session: Session, operator: Caller, auction_id: str) -> bytes:
    """The sealed input as a zipped case folder, with the result if there is one."""
    auction = AUCTIONS.own(session, operator, auction_id)
    files = case_files(AUCTIONS.sealed_input(session, auction, CouplingCase))
    if row := session.get(CouplingResultRow, auction_id):
        files[RESULT] = documents.load_bytes(session, row.full_document)
    return zipped(files)


def stored_clearing(session: Session, auction_id: str) -> tuple[CouplingCase, FullResult]:
    """For whoever has the database itself."""
    auction = AUCTIONS.find(session, auction_id)
    if (row := session.get(CouplingResultRow, auction_id)) is None:
        raise ConflictError(f"the auction has no result: it is {auction.status}")
    case = AUCTIONS.sealed_input(session, auction, CouplingCase)
    return case, documents.load(session, row.full_document, FullResult)
