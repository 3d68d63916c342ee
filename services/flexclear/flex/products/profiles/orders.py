"""Use cases: an ordered profile's lines, and cancelling it after the result."""

from collections.abc import Iterator
from decimal import Decimal
from functools import partial
from itertools import accumulate, pairwise

from sqlalchemy import Select, select
from sqlalchemy.orm import Session

from flexclear.chassis.jobs import jobs
from flexclear.chassis.markets.bid_refs import BidRef
from flexclear.chassis.outbox.events import announce
from flexclear.chassis.resources.awards import cancel_awards
from flexclear.chassis.settlement.tables import LineRow
from flexclear.chassis.storage import documents
from flexclear.chassis.storage.clock import now
from flexclear.chassis.storage.database import new_id
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.storage.rows import view_with
from flexclear.contracts.common import Page
from flexclear.contracts.flex.clearing import REASONS, Findings, ProfileOutcome
from flexclear.contracts.flex.events import CancellationChecked, OrderCancelled, ScheduleChecked
from flexclear.contracts.flex.profiles import BidMove, Cancellation, Cause, ProfileAward
from flexclear.core.money import PRECISION
from flexclear.flex.calls import days
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.grids.tables import ScheduleRow
from flexclear.flex.products.capacity import Claim, Place
from flexclear.flex.products.interface import ResultReader
from flexclear.flex.products.lines import PAID_AS, call_line
from flexclear.flex.products.profiles.moves import ordered_moves, site_of_move
from flexclear.flex.products.profiles.tables import ProfileAwardRow, ProfileBidRow

RECHECK = "flex.recheck"


def ordered_on_day(schedule: ScheduleRow) -> Select[ProfileAwardRow]:
    """Select the profiles that were ordered on the schedule's grid and day, cancelled ones too."""
    query = select(ProfileAwardRow).where(ProfileAwardRow.call_id.in_(days.call_ids_of(schedule)))
    return query.where(ProfileAwardRow.option.is_not(None))


def store(
    session: Session, call: CallRow, outcome: ProfileOutcome
) -> tuple[ProfileAwardRow, list[LineRow]]:
    """Store the award of one profile, and return it with its settlement lines."""
    aggregator, bid_id = BidRef.in_case(outcome.profile, outcome.aggregator)
    bid = session.get_one(ProfileBidRow, (call.id, aggregator, bid_id))
    moves = ordered_moves(bid, outcome)
    sold = [move for move in moves if move.direction in bid.sold_directions]
    lines = list(_lines(call, bid, outcome.amount, moves, sold)) if sold else []
    row = ProfileAwardRow(
        id=new_id("order"),
        call_id=call.id,
        **outcome.model_dump()
        | {"profile": bid.id, "moves": [move.model_dump() for move in moves]},
        claims=[
            (site_of_move(move), move.period, move.direction, move.quantity_mw) for move in sold
        ],
        line_ids=[line.id for line in lines],
    )
    session.add(row)
    return row, lines


def lines_of(session: Session, order: ProfileAwardRow) -> list[LineRow]:
    ids, of_bid = set(order.line_ids), {"subject_id": order.call_id, "bid": order.profile}
    query = select(LineRow).filter_by(payee_id=order.aggregator, **of_bid).order_by(LineRow.id)
    return [line for line in session.scalars(query) if line.id in ids]


def cancel(session: Session, order: ProfileAwardRow, cause: Cause) -> None:
    """Cancel an order. The result stays, the money is reversed, and a job rechecks the grid."""
    call = session.get_one(CallRow, order.call_id)
    days.lock_day(session, call.schedule)
    session.refresh(order)
    if not order.stands:
        return
    order.cancelled_at, order.cancelled_since = now(), cause
    is_strict, dso_id = call.programme_id is not None, call.grid.dso_id
    changes = cancel_awards(session, lines_of(session, order), keeps_debts=is_strict)
    url = f"/v1/flex/calls/{call.id}/profile-awards"
    jobs.enqueue(session, RECHECK, order.id, dso_id, url, jobs.Queue.REAL_TIME)
    for told in sorted({dso_id, order.aggregator}):
        announce(session, told, "order.cancelled", call.id, _cancelled(order))
    changes.announce(session)


def publish_congestions(session: Session, order_id: str, found: Findings) -> None:
    order = session.get_one(ProfileAwardRow, order_id)
    order.congestions = documents.store(session, found)
    dso_id = session.get_one(CallRow, order.call_id).grid.dso_id
    periods = ScheduleChecked.of(found.congestions)
    payload = CancellationChecked(**dict(_cancelled(order)), **dict(periods))
    announce(session, dso_id, "cancellation.checked", order.call_id, payload)


def award_view(session: Session, row: ProfileAwardRow, for_dso: bool) -> ProfileAward:
    cancellation = None
    if row.cancelled_at:
        key = row.congestions if for_dso else None
        cancellation = Cancellation(
            cause=row.cancelled_since,
            created_at=row.cancelled_at,
            congestions=documents.load(session, key, Findings).congestions if key else None,
        )
    explanation = next((text for reason, text in REASONS.items() if reason == row.reason), None)
    return view_with(ProfileAward, row, explanation=explanation, cancellation=cancellation)


def list_awards(session: Session, reader: ResultReader, window: Window) -> Page[ProfileAward]:
    view = partial(award_view, session, for_dso=reader.is_dso)
    return window.of_query(session, reader.visible(ProfileAwardRow), ProfileAwardRow.id, view)


def _cancelled(order: ProfileAwardRow) -> OrderCancelled:
    return OrderCancelled(
        aggregator=order.aggregator, profile=order.profile, cause=order.cancelled_since
    )


def _lines(
    call: CallRow, bid: ProfileBidRow, paid: Decimal, moves: list[BidMove], sold: list[BidMove]
) -> Iterator[LineRow]:
    """The price is shared by energy among the moves that are sold, and adds up exactly."""
    totals_mw = [*accumulate((Decimal(str(move.quantity_mw)) for move in sold), initial=Decimal(0))]
    so_far = ((paid * mw / totals_mw[-1]).quantize(PRECISION) for mw in totals_mw)
    shares = {move: high - low for move, (low, high) in zip(sold, pairwise(so_far), strict=True)}
    for move in moves:
        product = PAID_AS[call.kind] if move in shares else "payback"
        place = Place(bid.aggregator, site_of_move(move), move.period, move.direction)
        claim = Claim(place, move.quantity_mw)
        amount = shares.get(move, Decimal(0))
        price = float(amount) / (move.quantity_mw * call.schedule.horizon.period_hours)
        yield call_line(call, bid, product, claim, amount, price, sites=bid.pool)
