"""Use cases: opening an auction, taking its orders, and what is sealed at its gate."""

from collections import defaultdict
from collections.abc import Iterator

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.markets.auctions import Auctions
from flexclear.chassis.markets.bid_kinds import BidKind, Post, Records, without_lookup
from flexclear.chassis.markets.lifecycle import check_gate
from flexclear.chassis.markets.order_books import (
    MAX_ORDERS,
    sealed_rows,
    table_faults,
    withdraw_order,
)
from flexclear.chassis.storage.database import new_id, serialise
from flexclear.chassis.storage.rows import view_with
from flexclear.contracts.drx.api import Auction, NewAuction
from flexclear.contracts.registry import Role
from flexclear.core.errors import Fault, InputError, refuse
from flexclear.core.orderbook.orders import Order, Orders, plain_rows
from flexclear.drx.engine.case import ExchangeCase
from flexclear.drx.tables import AuctionRow, OrderRow, ResourceRow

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


AUCTIONS = Auctions("drx", "auction", AuctionRow, [Role.AGGREGATOR, Role.BUYER, Role.DSO], _gather)


_ROLES = {"buy": (Role.BUYER, Role.DSO), "sell": (Role.AGGREGATOR,)}


def _check(post: Post[AuctionRow, Order]) -> Records:
    rules = post.stored.subject.rules
    refuse([*table_faults(post, rules.horizon, rules), *_side_faults(post)])
    return [dict(zip(Orders.model_fields, row, strict=True)) for row in plain_rows(post.table)]


def _side_faults(post: Post[AuctionRow, Order]) -> Iterator[Fault]:
    problems = {
        side: f"only the role {' or '.join(roles)} may {side}"
        for side, roles in _ROLES.items()
        if post.caller.roles.isdisjoint(roles)
    }
    stored, operator = post.stored, post.stored.subject.operator_id
    resources = select(ResourceRow.id).filter_by(aggregator_id=stored.bidder, operator_id=operator)
    if not stored.session.scalar(resources.limit(1)):
        problems.setdefault("sell", f"to sell, register a resource with {operator} first")
    for row, side in zip(post.table.row_numbers, post.table.columns["side"], strict=True):
        if side in problems:
            yield Fault(row=row, column="side", message=problems[side])


ORDERS = BidKind(
    AUCTIONS,
    "order",
    OrderRow,
    Order,
    MAX_ORDERS,
    without_lookup(_check),
    remove=withdraw_order,
    horizon_of=lambda auction: auction.rules.horizon,
)
