"""Blocks that the DSO did not buy go on to the exchange, and what is sold there comes back."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.forwarding.consents import Source
from flexclear.chassis.forwarding.tables import ForwardingRow, LegRow
from flexclear.chassis.outbox.events import announce
from flexclear.chassis.settlement.lines import new_line, open_lines
from flexclear.client import Client
from flexclear.contracts.flex.clearing import Block
from flexclear.contracts.forwarding import Leg
from flexclear.core.orderbook.orders import Order
from flexclear.core.time import Horizon
from flexclear.flex import days, resources
from flexclear.flex.calls import visible_call
from flexclear.flex.sealing import CALLS
from flexclear.flex.tables import AwardRow, CallRow

_LEAST_MW = 1e-6


def leftovers(
    blocks: Sequence[Block], awards: Sequence[AwardRow], aggregator: str
) -> Iterator[LegRow]:
    """What is neither bought nor reserved."""
    for block, award in zip(blocks, awards, strict=True):
        mw = round(award.quantity_mw - award.mw - award.reserved_mw, 9)
        if award.aggregator == aggregator and mw >= _LEAST_MW:
            reason = "it needs a payback" if block.payback_factor else None
            reason = "only up blocks go on" if block.direction != "up" else reason
            yield LegRow(
                bid=award.bid,
                period=block.period,
                mw=mw,
                price_per_mwh=block.price_per_mwh,
                terms={
                    "bus": block.bus,
                    "mvar_per_mw": block.reactive_mvar_per_mw,
                    "is_whole": block.min_quantity_mw > award.mw,
                },
                status="kept" if reason else "checking",
                reason=reason,
            )


def record_sales(
    session: Session, row: ForwardingRow, sales: Sequence[tuple[LegRow, float]]
) -> None:
    """The lines pay nothing. They keep what was sold elsewhere from counting as delivery here."""
    call = session.get_one(CallRow, row.subject_id)
    days.lock_day(session, call.schedule)
    grid, horizon = call.schedule.grid, Horizon(**row.horizon)
    lines = [
        new_line(
            horizon,
            "forwarded",
            Decimal(0),
            market="flex",
            subject_id=call.id,
            bid=leg.bid,
            payer_id=grid.dso_id,
            payee_id=row.participant_id,
            location=resources.location(grid.id, leg.terms["bus"]),
            meters=[],
            terms=call.terms,
            period=leg.period,
            direction="up",
            ordered_mw=mw,
            price_per_mwh=0.0,
        )
        for leg, mw in sales
    ]
    changes = open_lines(session, lines)
    sold = [{"bus": leg.terms["bus"], "period": leg.period, "mw": mw} for leg, mw in sales]
    announce(session, grid.dso_id, "forwarded.sold", call.id, {"sales": sold})
    changes.announce(session)


@dataclass
class _Exchange:
    auction_id: str
    market: str = "drx"

    def auction(self, client: Client) -> Any:
        return client.drx.auction(self.auction_id)

    def post(self, client: Client, legs: Sequence[LegRow], idempotency_key: str) -> None:
        """A block with a minimum quantity is sold whole or not at all."""
        orders = [
            Order(
                id=own.id,
                side="sell",
                period=own.period,
                quantity_mw=own.mw,
                price_per_mwh=own.price_per_mwh,
                block=own.id if own.terms["is_whole"] else None,
            )
            for own in legs
        ]
        client.drx.orders.post(self.auction_id, orders, idempotency_key=idempotency_key)

    def sales(self, client: Client) -> tuple[Mapping[str, float], Sequence[Leg]]:
        sold = {own.order: own.mw for own in client.drx.fills(self.auction_id)}
        return sold, client.drx.legs(self.auction_id)


def _find(session: Session, aggregator: Caller, call_id: str) -> tuple[CallRow, Horizon]:
    call = visible_call(session, aggregator, call_id)
    return call, Horizon(**call.schedule.horizon)


SOURCE = Source(CALLS, _find, lambda request: _Exchange(request["auction_id"]))
