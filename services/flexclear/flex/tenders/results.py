"""Publishing a tender's result as contracts, and what each participant may read of it."""

from collections import defaultdict
from decimal import Decimal

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.markets.bid_refs import BidRef
from flexclear.chassis.outbox.events import announce
from flexclear.chassis.refusals import ConflictError, NotFoundError
from flexclear.chassis.resources import holds
from flexclear.chassis.resources.shortfalls import tell_of_shortfalls
from flexclear.chassis.storage import documents
from flexclear.chassis.storage.documents import Stored
from flexclear.chassis.storage.paging import Window
from flexclear.contracts.common import Page, Proof
from flexclear.contracts.flex.events import ResultPublished
from flexclear.contracts.flex.tender_clearing import TenderResult
from flexclear.contracts.flex.tenders import ContractsAwarded, TenderOutcome
from flexclear.contracts.registry import Role
from flexclear.core.cases.folder import RESULT, zipped
from flexclear.flex.contracts.signing import sign
from flexclear.flex.contracts.tables import ContractRow
from flexclear.flex.engine.tenders.case import TenderCase
from flexclear.flex.engine.tenders.folder import case_files
from flexclear.flex.grids.grids import owns
from flexclear.flex.tenders.sealing import TENDERS
from flexclear.flex.tenders.tables import TenderBidRow, TenderRow
from flexclear.flex.tenders.tenders import VISIBLE_TENDERS, own_tender


def publish(session: Session, tender_id: str, result: TenderResult) -> None:
    tender = session.get_one(TenderRow, tender_id)
    tender.result = documents.store(session, result)
    bids = session.scalars(select(TenderBidRow).filter_by(tender_id=tender_id))
    posted, amounts = {bid.case_id: bid for bid in bids}, defaultdict[str, list[Decimal]](list)
    for award in result.awards:
        amounts[posted[award.bid].aggregator] += [award.availability_amount] * (award.mw > 0)
    holds.release(session, holds.of_open_bids(tender_id))
    short = sign(session, tender, [(posted[won.bid], won.mw) for won in result.awards if won.mw])
    summary = ResultPublished(status=result.status, cost=result.cost)
    announce(session, tender.opener_id, "tender.published", tender_id, summary)
    for aggregator, won in sorted(amounts.items()):
        awarded = ContractsAwarded(contracts=len(won), availability_amount=sum(won))
        announce(session, aggregator, "contracts.awarded", tender_id, awarded)
    tell_of_shortfalls(session, short)


def get_tender_result(session: Session, dso: Caller, tender_id: str) -> Stored:
    return Stored(key=_published(own_tender(session, dso, tender_id), dso))


def get_tender_proof(session: Session, caller: Caller, tender_id: str) -> Proof:
    """The result's input hash, gap and verification, which bidders may see too."""
    key = _published(VISIBLE_TENDERS.find(session, caller, tender_id), caller)
    return Proof.model_validate_json(documents.load_bytes(session, key), extra="ignore")


def list_tender_awards(
    session: Session, caller: Caller, tender_id: str, window: Window
) -> Page[TenderOutcome]:
    """What became of each bid, and why: an aggregator's own, or all for the DSO."""
    tender = VISIBLE_TENDERS.find(session, caller, tender_id)
    if not (is_dso := owns(caller, tender.grid)) and Role.AGGREGATOR not in caller.roles:
        raise NotFoundError("tender", tender_id)
    awards = documents.recall(session, _published(tender, caller), TenderResult).awards
    signed = session.scalars(select(ContractRow).filter_by(tender_id=tender_id))
    contract_ids = {BidRef(row.aggregator, row.bid).case_id: row.id for row in signed}
    bids = select(TenderBidRow).filter_by(tender_id=tender_id)
    bids = bids if is_dso else bids.filter_by(aggregator=caller.participant_id)
    visible = {
        bid.case_id: {"aggregator": bid.aggregator, "bid": bid.id} for bid in session.scalars(bids)
    }
    return window.of_list(
        [
            TenderOutcome(**dict(award) | named, contract_id=contract_ids.get(award.bid))
            for award in awards
            if (named := visible.get(award.bid))
        ]
    )


def export_tender_case(session: Session, dso: Caller, tender_id: str) -> bytes:
    """The sealed input as a zipped case folder, once the gate has closed."""
    tender = own_tender(session, dso, tender_id)
    files = case_files(TENDERS.sealed_input(session, tender, TenderCase))
    if tender.result:
        files[RESULT] = documents.load_bytes(session, tender.result)
    return zipped(files)


def stored_clearing(session: Session, tender_id: str) -> tuple[TenderCase, TenderResult]:
    """Return the case and its result with no check of rights, for whoever has the database."""
    if (tender := TENDERS.find(session, tender_id)).result is None:
        raise ConflictError(f"the tender has no result: it is {tender.status}")
    case = TENDERS.sealed_input(session, tender, TenderCase)
    return case, documents.load(session, tender.result, TenderResult)


def _published(tender: TenderRow, caller: Caller) -> str:
    TENDERS.check_published(tender, with_cause=owns(caller, tender.grid))
    assert tender.result is not None
    return tender.result
