"""Use cases: an ordered profile's lines, and cancelling it after the result."""

from collections.abc import Iterator
from decimal import Decimal
from itertools import accumulate, pairwise

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.jobs import jobs
from flexclear.chassis.outbox.events import announce
from flexclear.chassis.settlement.lines import cancel_lines, new_line
from flexclear.chassis.settlement.tables import LineRow
from flexclear.chassis.storage import documents
from flexclear.chassis.storage.database import new_id, now
from flexclear.contracts.flex.clearing import REASONS, Findings, Move, ProfileOutcome
from flexclear.contracts.flex.profiles import Cancellation, Cause, ProfileAward
from flexclear.contracts.settlement import Product
from flexclear.core.money import PRECISION
from flexclear.core.time import Horizon
from flexclear.flex import days, resources
from flexclear.flex.tables import CallRow, ProfileAwardRow, ProfileBidRow

RECHECK = "flex.recheck"


def award(
    session: Session, call: CallRow, outcome: ProfileOutcome, product: Product
) -> tuple[ProfileAwardRow, list[LineRow]]:
    bid = session.get_one(
        ProfileBidRow, (call.id, outcome.aggregator, outcome.profile.partition("/")[2])
    )
    directions = {direction for _, _, direction, _ in bid.claims}
    sold = [move for move in outcome.moves if move.direction in directions]
    lines = list(_lines(call, bid, outcome, sold, product)) if sold else []
    row = ProfileAwardRow(
        id=new_id("order"),
        call_id=call.id,
        **outcome.model_dump() | {"profile": bid.id},
        claims=[(move.bus, move.period, move.direction, move.quantity_mw) for move in sold],
        line_ids=[line.id for line in lines],
    )
    return row, lines


def lines_of(session: Session, order: ProfileAwardRow) -> list[LineRow]:
    ids, own = set(order.line_ids), {"subject_id": order.call_id, "bid": order.profile}
    query = select(LineRow).filter_by(payee_id=order.aggregator, **own).order_by(LineRow.id)
    return [line for line in session.scalars(query) if line.id in ids]


def cancel(session: Session, order: ProfileAwardRow, cause: Cause) -> None:
    """The result stays. The money is reversed, and a job finds what congestion is left."""
    call = session.get_one(CallRow, order.call_id)
    days.lock_day(session, call.schedule)
    session.refresh(order)
    if not order.stands:
        return
    order.cancelled_at, order.cancelled_since = now(), cause
    changes, dso_id = cancel_lines(session, lines_of(session, order)), call.schedule.grid.dso_id
    url = f"/v1/flex/calls/{call.id}/profile-awards"
    jobs.enqueue(session, RECHECK, order.id, dso_id, url, jobs.Queue.REAL_TIME)
    for told in sorted({dso_id, order.aggregator}):
        announce(session, told, "order.cancelled", call.id, _about(order))
    changes.announce(session)


def publish_congestions(session: Session, order_id: str, found: Findings) -> None:
    order = session.get_one(ProfileAwardRow, order_id)
    order.congestions = documents.store(session, found)
    dso_id = session.get_one(CallRow, order.call_id).schedule.grid.dso_id
    periods = {"congested_periods": sorted({own.period for own in found.congestions})}
    announce(session, dso_id, "cancellation.checked", order.call_id, _about(order) | periods)


def award_view(session: Session, row: ProfileAwardRow, for_dso: bool) -> ProfileAward:
    cancellation = None
    if row.cancelled_at:
        key = row.congestions if for_dso else None
        cancellation = Cancellation(
            cause=row.cancelled_since,
            created_at=row.cancelled_at,
            congestions=documents.load(session, key, Findings).congestions if key else None,
        )
    outcome = ProfileOutcome.model_validate(row, from_attributes=True)
    explanation = outcome.reason and REASONS[outcome.reason]
    return ProfileAward(**dict(outcome), explanation=explanation, cancellation=cancellation)


def _about(order: ProfileAwardRow) -> dict[str, object]:
    return {
        "aggregator": order.aggregator,
        "profile": order.profile,
        "cause": order.cancelled_since,
    }


def _lines(
    call: CallRow, bid: ProfileBidRow, outcome: ProfileOutcome, sold: list[Move], product: Product
) -> Iterator[LineRow]:
    """The price is shared among what is sold by energy, and the shares add up to it exactly."""
    grid, horizon, meters = call.schedule.grid, Horizon(**call.schedule.horizon), call.meters
    mw = [*accumulate((Decimal(str(move.quantity_mw)) for move in sold), initial=Decimal(0))]
    so_far = ((outcome.amount * own / mw[-1]).quantize(PRECISION) for own in mw)
    shares = {move: high - low for move, (low, high) in zip(sold, pairwise(so_far), strict=True)}
    for move in outcome.moves:
        amount, buses = shares.get(move, Decimal(0)), bid.pool or [move.bus]
        yield new_line(
            horizon,
            product if move in shares else "payback",
            amount,
            market="flex",
            subject_id=call.id,
            bid=bid.id,
            payer_id=grid.dso_id,
            payee_id=bid.aggregator,
            location=resources.location(grid.id, move.bus),
            meters=[meter for bus in buses for meter in meters[bid.aggregator][str(bus)]],
            pool=bid.pool and [resources.location(grid.id, bus) for bus in bid.pool],
            terms=call.terms,
            period=move.period,
            direction=move.direction,
            ordered_mw=move.quantity_mw,
            price_per_mwh=float(amount) / (move.quantity_mw * horizon.period_hours),
        )
