"""Publishing a result: its awards, their settlement lines, and who is told."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from decimal import Decimal
from functools import partial

from sqlalchemy.orm import Session

from flexclear.chassis.outbox.events import announce
from flexclear.chassis.settlement.lines import new_line, open_lines
from flexclear.chassis.settlement.tables import LineRow
from flexclear.chassis.storage import documents
from flexclear.contracts.flex.clearing import FullResult, GridDetail, Result
from flexclear.contracts.settlement import Product
from flexclear.flex import days, profile_orders, resources, sealing, updates
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.forwarding import SOURCE, leftovers
from flexclear.flex.results import BID_TERMS, OPPOSITE, award_view
from flexclear.flex.tables import AwardRow, CallRow, ProfileAwardRow, ResultRow

_PRODUCTS: dict[str, Product] = {
    "day_ahead": "firm",
    "exercise": "option",
    "real_time": "real_time",
}


def publish(session: Session, call_id: str, case: FlexCase, full: FullResult) -> None:
    """If the day has moved on since the input was sealed, the call is cleared again instead."""
    call = session.get_one(CallRow, call_id)
    days.lock_day(session, call.schedule)
    if call.revision != days.revision(session, call.schedule):
        sealing.CALLS.seal(session, call)
        return
    result, detail = (
        documents.store(
            session, part.model_construct(**{n: getattr(full, n) for n in part.model_fields})
        )
        for part in (Result, GridDetail)
    )
    session.add(ResultRow(call_id=call_id, document=result, grid_detail=detail))
    session.flush()
    awards = list(_awards(call, case, full))
    session.add_all(awards)
    SOURCE.start(session, call_id, partial(leftovers, case.blocks, awards))
    lines, orders = [*_lines(session, call, case, awards)], []
    for outcome in full.profiles:
        order, own = profile_orders.award(session, call, outcome, _PRODUCTS[call.kind])
        orders.append(order)
        lines += own
    session.add_all(orders)
    changes = open_lines(session, lines)
    summary = {"status": full.status, "cost": float(full.cost)}
    announce(session, call.schedule.grid.dso_id, "result.published", call_id, summary)
    _tell_aggregators(session, call, awards, orders)
    changes.announce(session)
    if call.kind == "exercise":
        updates.conclude(session, call, full)


def _awards(call: CallRow, case: FlexCase, result: Result) -> Iterator[AwardRow]:
    activations = {activation.block: activation for activation in result.activations}
    reservations = {reservation.block: reservation for reservation in result.reservations}
    reasons = {rejection.block: rejection.reason for rejection in result.rejections}
    paybacks = defaultdict(list)
    for payback in result.paybacks:
        paybacks[payback.block].append({"period": payback.period, "mw": payback.mw})
    for block in case.blocks:
        activation, reservation = activations.get(block.id), reservations.get(block.id)
        reserved_in, bid = None, block.id.partition("/")[2]
        if call.kind == "exercise":
            reserved_in, _, bid = bid.partition("/")
            if activation is None:
                continue
        yield AwardRow(
            call_id=call.id,
            block=block.id,
            bid=bid,
            reserved_in=reserved_in,
            **{term: getattr(block, term) for term in (*BID_TERMS, "reactive_mvar_per_mw")},
            mw=activation.mw if activation else 0.0,
            amount=activation.amount if activation else Decimal(0),
            reserved_mw=reservation.mw if reservation else 0.0,
            fee=reservation.fee if reservation else Decimal(0),
            paybacks=paybacks[block.id],
            reason=reasons.get(block.id),
        )


def _lines(
    session: Session, call: CallRow, case: FlexCase, awards: Sequence[AwardRow]
) -> Iterator[LineRow]:
    grid = call.schedule.grid
    for award in (award for award in awards if award.mw or award.reserved_mw):
        # An option is settled on the terms under which it was reserved.
        source = session.get_one(CallRow, award.reserved_in) if award.reserved_in else call
        order = {
            "market": "flex",
            "subject_id": call.id,
            "bid": award.bid,
            "payer_id": grid.dso_id,
            "payee_id": award.aggregator,
            "location": resources.location(grid.id, award.bus),
            "meters": source.meters[award.aggregator][str(award.bus)],
            "terms": source.terms,
            "period": award.period,
            "direction": award.direction,
            "price_per_mwh": 0.0,
        }
        if award.reserved_mw:
            yield new_line(
                case.horizon, "reservation_fee", award.fee, **order, ordered_mw=award.reserved_mw
            )
        if award.mw:
            paid = order | {"ordered_mw": award.mw, "price_per_mwh": award.price_per_mwh}
            yield new_line(case.horizon, _PRODUCTS[call.kind], award.amount, **paid)
        for payback in award.paybacks:
            back = {"period": payback["period"], "direction": OPPOSITE[award.direction]}
            yield new_line(
                case.horizon, "payback", Decimal(0), **order | back, ordered_mw=payback["mw"]
            )


def _tell_aggregators(
    session: Session, call: CallRow, awards: Sequence[AwardRow], orders: Sequence[ProfileAwardRow]
) -> None:
    blocks, profiles = defaultdict(list), defaultdict(list)
    for award in awards:
        blocks[award.aggregator].append(award)
    for order in orders:
        profiles[order.aggregator].append(order)
    for aggregator in sorted({*blocks, *profiles}):
        own = blocks[aggregator]
        activated = [award_view(award) for award in own if award.mw]
        ordered = [
            profile_orders.award_view(session, order, for_dso=False)
            for order in profiles[aggregator]
            if order.option
        ]
        if call.kind != "exercise":
            amounts = [a.amount + a.fee for a in own] + [order.amount for order in ordered]
            payload = {
                "activated": len(activated) + len(ordered),
                "reserved": sum(award.reserved_mw > 0 for award in own),
                "amount": float(sum(amounts)),
            }
            announce(session, aggregator, "awards.published", call.id, payload)
        if activated or ordered:
            when = {"kind": call.kind, "horizon": call.schedule.horizon}
            what = {"activations": activated, "profiles": ordered}
            announce(session, aggregator, "activations.ordered", call.id, when | what)
