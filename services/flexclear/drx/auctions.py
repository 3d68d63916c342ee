"""Use cases: opening an auction, closing its gate, and cancelling it."""

from collections import defaultdict

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis import jobs
from flexclear.chassis.auctions import Auctions
from flexclear.chassis.database import new_id, serialise
from flexclear.chassis.gates import check_gate
from flexclear.chassis.keys import Caller
from flexclear.chassis.paging import Window
from flexclear.chassis.tables import JobRow
from flexclear.contracts.common import Page
from flexclear.contracts.drx.api import Auction, NewAuction
from flexclear.contracts.registry import Job, Role
from flexclear.core.errors import Fault, InputError, refuse
from flexclear.core.orderbook.orders import Orders
from flexclear.drx.engine.case import ExchangeCase
from flexclear.drx.tables import AuctionRow, OrderRow, ResourceRow

CLEAR = "drx.clear"
ORDER_COLUMNS = [getattr(OrderRow, name) for name in Orders.model_fields]


def open_auction(session: Session, operator: Caller, new: NewAuction) -> Auction:
    refuse(new.faults())
    check_gate(new.gate_at)
    serialise(session, f"auctions {operator.participant_id}")
    place = {"operator_id": operator.participant_id, "day": new.horizon.day}
    # One meter reading settles all of a seller's sales, so they must count periods alike.
    other = session.scalar(select(AuctionRow).filter_by(**place, cancelled=False).limit(1))
    if other and other.rules.horizon != new.horizon:
        message = f"you already have an auction for {other.rules.horizon.label}"
        raise InputError(Fault(field="horizon", message=message))
    row = AuctionRow(
        id=new_id("auction"),
        **place,
        gate_at=new.gate_at,
        rule_fields=new.rules.model_dump(mode="json"),
        terms=new.settlement.model_dump(),
    )
    return AUCTIONS.open(session, row, _view)


def list_auctions(session: Session, window: Window, only_open: bool) -> Page[Auction]:
    return AUCTIONS.page(session, window, only_open, _view)


def get_auction(session: Session, auction_id: str) -> Auction:
    return _view(AUCTIONS.find(session, auction_id))


def clear_now(session: Session, operator: Caller, auction_id: str) -> Job:
    return AUCTIONS.clear_now(session, AUCTIONS.own(session, operator, auction_id))


def cancel_auction(session: Session, operator: Caller, auction_id: str) -> Auction:
    return _view(AUCTIONS.cancel(session, AUCTIONS.own(session, operator, auction_id)))


def _gather(session: Session, auction: AuctionRow) -> ExchangeCase:
    meters = defaultdict(list)
    resources = select(ResourceRow).filter_by(operator_id=auction.operator_id)
    for resource in session.scalars(resources.order_by(ResourceRow.id)):
        meters[resource.aggregator_id].append(resource.id)
    auction.meters = dict(meters)
    stored = session.execute(select(*ORDER_COLUMNS).filter_by(auction_id=auction.id))
    # Participants choose their ids independently, and a case needs them unique.
    rows = [(f"{owner}/{name}", owner, *terms) for name, owner, *terms in stored]
    return ExchangeCase(**dict(auction.rules), orders=Orders.of_rows(rows))


def _enqueue(session: Session, auction: AuctionRow) -> JobRow:
    result_url = f"/v1/drx/auctions/{auction.id}/result"
    return jobs.enqueue(session, CLEAR, auction.id, auction.operator_id, result_url)


AUCTIONS = Auctions(
    "drx", "auction", AuctionRow, [Role.AGGREGATOR, Role.BUYER, Role.DSO], _gather, _enqueue
)


def _view(row: AuctionRow) -> Auction:
    stored = Auction.model_fields.keys() - row.rule_fields.keys() - {"settlement"}
    return Auction(**row.rule_fields, settlement=row.terms, **{n: getattr(row, n) for n in stored})
