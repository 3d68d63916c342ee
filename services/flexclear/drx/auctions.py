"""Use cases: opening an auction, taking its orders, and what is sealed at its gate."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.markets.auctions import Auctions
from flexclear.chassis.markets.backing import Backers, Offer
from flexclear.chassis.markets.bid_kinds import BidKind, Post, Records, without_lookup
from flexclear.chassis.markets.lifecycle import check_gate
from flexclear.chassis.markets.order_books import (
    MAX_ORDERS,
    cut_order,
    sealed_rows,
    table_faults,
    withdraw_order,
)
from flexclear.chassis.resources.tables import QualificationRow, ResourceRow
from flexclear.chassis.storage.database import new_id, serialise
from flexclear.chassis.storage.rows import view_with
from flexclear.contracts.drx.api import Auction, NewAuction
from flexclear.contracts.registry import Role
from flexclear.core.backing import Backing
from flexclear.core.errors import Fault, InputError, refuse
from flexclear.core.orderbook.orders import Order, Orders, plain_rows
from flexclear.core.tables import Table
from flexclear.drx.engine.case import ExchangeCase
from flexclear.drx.resources import bare_meters
from flexclear.drx.tables import AuctionRow, OrderRow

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
        terms=new.in_force(new.settlement),
        require_resources=new.require_resources or new.strict,
        strict=new.strict,
    )
    return AUCTIONS.open(session, row, view)


def view(row: AuctionRow) -> Auction:
    return view_with(Auction, row, **row.rule_fields, settlement=row.terms)


def _gather(session: Session, auction: AuctionRow) -> ExchangeCase:
    meters = defaultdict(list)
    for row in session.scalars(bare_meters(auction.operator_id).order_by(ResourceRow.id)):
        meters[row.resource.aggregator_id].append(row.resource_id)
    auction.meters = dict(meters)
    rows = sealed_rows(session, OrderRow, auction.id, Orders)
    return ExchangeCase(**dict(auction.rules), orders=Orders.of_rows(rows))


_BIDDERS = [Role.AGGREGATOR, Role.BUYER, Role.DSO]
_CUTS = {"order": partial(cut_order, OrderRow)}
AUCTIONS = Auctions("drx", "auction", AuctionRow, _BIDDERS, _gather, _CUTS)


_ROLES = {"buy": (Role.BUYER, Role.DSO), "sell": (Role.AGGREGATOR,)}


def _check(post: Post[AuctionRow, Order]) -> Records:
    rules, columns = post.stored.subject.rules, post.table.columns
    refuse([*table_faults(post, rules.horizon, rules), *_side_faults(post)])
    names, backings = (
        (*Orders.model_fields, *Backing.model_fields),
        zip(columns["resources"], columns["portfolio"], strict=True),
    )
    rows = zip(plain_rows(post.table), backings, strict=True)
    return [dict(zip(names, terms + backing, strict=True)) for terms, backing in rows]


def _side_faults(post: Post[AuctionRow, Order]) -> Iterator[Fault]:
    """A sale that names nothing rests on the bare meters, or else on all qualified resources."""
    problems = {
        side: f"only the role {' or '.join(roles)} may {side}"
        for side, roles in _ROLES.items()
        if post.caller.roles.isdisjoint(roles)
    }
    stored, table, auction = post.stored, post.table, post.stored.subject
    backers = Backers(post, AUCTIONS.venue(auction))
    meters = bare_meters(auction.operator_id, stored.bidder).where(
        QualificationRow.status == "approved"
    )
    has_meters = stored.session.scalar(meters.limit(1)) is not None
    if not (has_meters or backers.backings or backers.qualified):
        problems.setdefault(
            "sell", f"to sell, register a resource with {auction.operator_id} first"
        )
    for row, bid, side in zip(
        table.row_numbers, table.columns["id"], table.columns["side"], strict=True
    ):
        if side in problems:
            yield Fault(row=row, column="side", message=problems[side])
        elif side == "buy" and bid in backers.backings:
            yield Fault(row=row, column="side", message="only an offer to sell names resources")
    if "sell" not in problems:
        yield from backers.hold(list(_offers(table)), "quantity_mw", rests_on_all=not has_meters)


def _offers(table: Table[Order]) -> Iterator[Offer]:
    names = ("id", "side", "period", "to_period", "quantity_mw", "block", "exclusive_group")
    rows = list(zip(table.row_numbers, *(table.columns[name] for name in names), strict=True))
    groups = {block: group for *_, block, group in rows if group}
    for row, bid, side, first, last, mw, block, _ in rows:
        if side == "sell":
            group = groups.get(block)
            yield Offer(
                row, bid, range(first, (last or first) + 1), mw, 1.0, group, group and block
            )


ORDERS = BidKind(
    AUCTIONS,
    "order",
    OrderRow,
    Order,
    MAX_ORDERS,
    without_lookup(_check),
    remove=withdraw_order,
)
