"""Blocks that the DSO did not buy go on to the exchange, and what is sold there comes back."""

from collections.abc import Mapping, Sequence
from typing import Any

from sqlalchemy import and_, func, or_, select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.forwarding.consents import Source
from flexclear.chassis.forwarding.tables import ForwardingRow, LegRow, leg_view
from flexclear.chassis.outbox.events import announce
from flexclear.chassis.settlement.lines import open_lines
from flexclear.chassis.settlement.tables import LineRow
from flexclear.client import Client
from flexclear.client.desks import Desk
from flexclear.contracts.flex.events import Sale, SoldElsewhere
from flexclear.contracts.forwarding import Leg
from flexclear.core.orderbook.orders import Order
from flexclear.core.time import Horizon
from flexclear.flex.calls import days
from flexclear.flex.calls.calls import VISIBLE_CALLS
from flexclear.flex.calls.sealing import CALLS
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.products.blocks.bids import INTAKE
from flexclear.flex.products.blocks.tables import BidRow
from flexclear.flex.products.capacity import Claim, Place
from flexclear.flex.products.lines import call_line


def forwarded_place(leg: LegRow) -> Place:
    return Place(leg.forwarding.participant_id, days.site_of_leg(leg)[0], leg.period, "up")


def record_sales(
    session: Session, row: ForwardingRow, sales: Sequence[tuple[LegRow, float]]
) -> None:
    """Open lines that pay nothing, so that a sale elsewhere does not count as delivery here.

    A sale that is metered on the same resources has such a line already, in its own market.
    """
    call = session.get_one(CallRow, row.subject_id)
    days.lock_day(session, call.schedule)
    lines = [
        call_line(call, bid, "forwarded", Claim(forwarded_place(leg), mw))
        for leg, _ in sales
        if (mw := _without_line_mw(session, leg)) > 0
        for bid in [session.get_one(BidRow, (call.id, row.participant_id, leg.bid))]
    ]
    changes = open_lines(session, lines)
    sold = [
        Sale(bus=leg.terms["bus"], connection=leg.terms.get("connection"), period=leg.period, mw=mw)
        for leg, mw in sales
    ]
    announce(session, call.grid.dso_id, "forwarded.sold", call.id, SoldElsewhere(sales=sold))
    changes.announce(session)


def _without_line_mw(session: Session, row: LegRow) -> float:
    leg, source = leg_view(row), row.forwarding
    elsewhere = LineRow.is_named & LineRow.bid.in_(
        [leg.id, *([leg.onward.id] if leg.onward else [])]
    )
    here = (
        LineRow.subject_id == source.subject_id,
        LineRow.bid == leg.bid,
        LineRow.product == "forwarded",
    )
    own = select(func.sum(LineRow.ordered_mw)).filter_by(payee_id=source.participant_id)
    own = own.where(LineRow.day == Horizon(**source.horizon).day, or_(elsewhere, and_(*here)))
    return round(leg.all_sold_mw - (session.scalar(own) or 0.0), 9)


class _Exchange:
    market = "drx"

    def bids(self, client: Client, legs: Sequence[LegRow]) -> tuple[Desk[Any], list[Any]]:
        """A block with a minimum quantity is sold whole or not at all."""
        whole = {leg.id: leg.id for leg in legs if leg.terms["is_whole"]}
        return client.drx.orders, [
            Order(**leg.as_bid(), side="sell", quantity_mw=leg.mw, block=whole.get(leg.id))
            for leg in legs
        ]

    def sales(self, client: Client, auction_id: str) -> tuple[Mapping[str, float], Sequence[Leg]]:
        sold = {fill.order: fill.mw for fill in client.drx.fills(auction_id)}
        return sold, client.drx.legs(auction_id)


def _find(session: Session, aggregator: Caller, call_id: str) -> tuple[CallRow, Horizon]:
    call = VISIBLE_CALLS.find(session, aggregator, call_id)
    return call, call.schedule.horizon


SOURCE = Source(CALLS, INTAKE.noun, _find, lambda _: _Exchange())
