"""Use cases: an aggregator's bids in a call."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from flexclear.chassis.bidding import Bids
from flexclear.chassis.forwarding.consents import leg_view
from flexclear.chassis.keys import Caller
from flexclear.chassis.paging import Window
from flexclear.contracts.common import Page
from flexclear.contracts.flex.api import Bid, BidReceipt, BidUpdate
from flexclear.core.errors import Fault, InputError, refuse
from flexclear.core.tables import Table
from flexclear.core.time import Horizon
from flexclear.flex import days
from flexclear.flex.calls import visible_call
from flexclear.flex.engine.case import block_faults
from flexclear.flex.resources import ROUNDING_MW, approved_capacity
from flexclear.flex.sealing import CALLS
from flexclear.flex.tables import AwardRow, BidRow, CallRow

MAX_BIDS = 100_000
"""Of one aggregator in one call."""

_Book = Bids[BidRow, CallRow]
_Powers = dict[tuple[object, ...], float]
"""MW by bus, period and direction."""


def add_bids(session: Session, aggregator: Caller, call_id: str, table: Table[Bid]) -> BidReceipt:
    book = _book(session, aggregator, call_id).for_change(CALLS)
    if not table.rows and not table.faults:
        raise InputError("the table has no bids")
    return _store(book, table.row_numbers, table.rows, table.faults)


def replace_bids(
    session: Session, aggregator: Caller, call_id: str, table: Table[Bid]
) -> BidReceipt:
    """The table takes the place of all the aggregator's bids."""
    book = _book(session, aggregator, call_id).for_change(CALLS)
    book.delete()
    return _store(book, table.row_numbers, table.rows, table.faults)


def put_bid(
    session: Session, aggregator: Caller, call_id: str, bid_id: str, update: BidUpdate
) -> Bid:
    book = _book(session, aggregator, call_id).for_change(CALLS)
    if update.id not in (None, bid_id):
        raise InputError(Fault(field="id", message="differs from the id in the path"))
    bid = Bid(**update.model_dump(exclude_unset=True) | {"id": bid_id})
    book.delete(id=bid_id)
    try:
        _store(book, [None], [bid], [])
    except InputError as error:
        raise InputError([Fault(field=f.column, message=f.message) for f in error.faults]) from None
    return bid.model_copy(update={"aggregator": book.bidder})


def withdraw_bid(session: Session, aggregator: Caller, call_id: str, bid_id: str) -> None:
    session.delete(_book(session, aggregator, call_id).for_change(CALLS).find(bid_id))


def withdraw_bids(session: Session, aggregator: Caller, call_id: str) -> None:
    _book(session, aggregator, call_id).for_change(CALLS).delete()


def list_bids(session: Session, aggregator: Caller, call_id: str, window: Window) -> Page[Bid]:
    return _book(session, aggregator, call_id).page(window, _view)


def get_bid(session: Session, aggregator: Caller, call_id: str, bid_id: str) -> Bid:
    return _view(_book(session, aggregator, call_id).find(bid_id))


def _book(session: Session, aggregator: Caller, call_id: str) -> _Book:
    call = visible_call(session, aggregator, call_id)
    return Bids(session, BidRow, call, aggregator.participant_id, "bid")


def _store(
    book: _Book, rows: Sequence[int | None], bids: Sequence[Bid], cell_faults: Sequence[Fault]
) -> BidReceipt:
    total, ids = book.total_with(len(bids), MAX_BIDS), [bid.id for bid in bids]
    horizon = Horizon(**book.subject.schedule.horizon)
    refuse(
        [
            *cell_faults,
            *block_faults(rows, ids, bids, horizon),
            *book.id_faults(rows, ids),
            *book.signature_faults(rows, "aggregator", [bid.aggregator for bid in bids]),
            *_timing_faults(book.subject, rows, bids, horizon.period_count),
            *_capacity_faults(book, rows, bids),
        ]
    )
    book.insert([dict(bid) for bid in bids])
    return BidReceipt(call_id=book.subject.id, accepted=len(bids), total=total)


def _timing_faults(
    call: CallRow, rows: Sequence[int | None], bids: Sequence[Bid], period_count: int
) -> Iterator[Fault]:
    for row, bid in zip(rows, bids, strict=True):
        if bid.period < call.first_period:
            yield Fault(row=row, column="period", message="is over")
        window = (bid.payback_from or 1, bid.payback_to or period_count)
        if bid.payback_factor and call.kind == "real_time" and window[1] <= bid.period:
            message = "in real time payback can only come after the block's period"
            yield Fault(row=row, column="payback_to", message=message)
        elif bid.payback_factor and window == (bid.period, bid.period):
            message = "the window is only the block's own period, where payback cannot land"
            yield Fault(row=row, column="payback_from", message=message)


def _capacity_faults(
    book: _Book, rows: Sequence[int | None], bids: Sequence[Bid]
) -> Iterator[Fault]:
    """At a bus, in a period and a direction, the bids together stay within approved capacity."""
    approved = approved_capacity(book.session, book.bidder, book.subject.schedule.grid_id)
    offered, elsewhere = _pledged(book)
    for row, bid in zip(rows, bids, strict=True):
        offered[bid.bus, bid.period, bid.direction] += bid.quantity_mw
        other = elsewhere[bid.bus, bid.period, bid.direction]
        total = offered[bid.bus, bid.period, bid.direction] + other
        if (capacity := approved.get((bid.bus, bid.direction))) is None:
            message = f"you have no approved resource for {bid.direction} at bus {bid.bus}"
            yield Fault(row=row, column="bus", message=message)
        elif total > capacity + ROUNDING_MW:
            message = (
                f"your {bid.direction} bids at bus {bid.bus} in period {bid.period} come to "
                f"{total:.9g} MW, and {capacity:.9g} MW is approved"
            )
            message += (
                f"; {other:.9g} MW of it is sold or bid in other calls or markets" if other else ""
            )
            yield Fault(row=row, column="quantity_mw", message=message)


def _pledged(book: _Book) -> tuple[_Powers, _Powers]:
    """What the aggregator has bid in this call, and what it has sold or offers elsewhere."""
    here: _Powers = defaultdict(float)
    elsewhere: _Powers = defaultdict(float)
    bid, award = (BidRow, BidRow.quantity_mw), (AwardRow, AwardRow.mw + AwardRow.reserved_mw)
    # An option that is used stays within what was reserved.
    calls = days.calls_of(book.subject.schedule).where(CallRow.kind != "exercise")
    for call in book.session.scalars(calls).all():
        table, mw = award if call.status == "published" else bid
        place = (table.bus, table.period, table.direction)
        own = table.call_id == call.id, table.aggregator == book.bidder
        for *key, total in book.session.execute(
            select(*place, func.sum(mw)).where(*own).group_by(*place)
        ):
            (here if call is book.subject else elsewhere)[tuple(key)] += total
    for row in days.legs_of(book.session, book.subject.schedule):
        if row.forwarding.participant_id == book.bidder:
            leg = leg_view(row)
            elsewhere[row.terms["bus"], row.period, "up"] += leg.open_mw + leg.all_sold_mw
    return here, elsewhere


def _view(row: BidRow) -> Bid:
    return Bid.model_validate(row, from_attributes=True)
