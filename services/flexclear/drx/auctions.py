"""Use cases: opening an auction, and what is sealed at its gate."""

from collections import defaultdict

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.markets.auctions import Auctions, clearing_job
from flexclear.chassis.markets.lifecycle import check_gate
from flexclear.chassis.markets.order_books import sealed_rows
from flexclear.chassis.storage.database import new_id, serialise
from flexclear.chassis.storage.rows import view_with
from flexclear.contracts.drx.api import Auction, NewAuction
from flexclear.contracts.registry import Role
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
    return AUCTIONS.open(session, row, view)


def view(row: AuctionRow) -> Auction:
    return view_with(Auction, row, **row.rule_fields, settlement=row.terms)


def _gather(session: Session, auction: AuctionRow) -> ExchangeCase:
    meters = defaultdict(list)
    resources = select(ResourceRow).filter_by(operator_id=auction.operator_id)
    for resource in session.scalars(resources.order_by(ResourceRow.id)):
        meters[resource.aggregator_id].append(resource.id)
    auction.meters = dict(meters)
    rows = sealed_rows(session, OrderRow, auction.id, Orders)
    return ExchangeCase(**dict(auction.rules), orders=Orders.of_rows(rows))


AUCTIONS = Auctions(
    "drx",
    "auction",
    AuctionRow,
    [Role.AGGREGATOR, Role.BUYER, Role.DSO],
    _gather,
    clearing_job("drx", CLEAR),
)
