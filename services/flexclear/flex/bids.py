"""Use cases: an aggregator's bids in a call. Nobody else sees them before the gate."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from sqlalchemy import ColumnElement, and_, delete, func, insert, select
from sqlalchemy.orm import Session

from flexclear.chassis.database import serialise
from flexclear.chassis.keys import Caller
from flexclear.chassis.paging import Window
from flexclear.chassis.refusals import ConflictError, NotFoundError
from flexclear.contracts.common import Page
from flexclear.contracts.flex.api import Bid, BidReceipt, BidUpdate
from flexclear.core.errors import Fault, InputError, quote, refuse
from flexclear.core.tables import Table
from flexclear.core.time import Horizon
from flexclear.flex import days
from flexclear.flex.calls import status_of, visible_call
from flexclear.flex.engine.case import block_faults
from flexclear.flex.resources import ROUNDING_MW, approved_capacity
from flexclear.flex.tables import AwardRow, BidRow, CallRow

MAX_BIDS = 100_000
"""Of one aggregator in one call."""

_Powers = dict[tuple[object, ...], float]
"""MW by bus, period and direction."""


@dataclass(frozen=True)
class _Book:
    """One aggregator's bids in one call, locked for change."""

    session: Session
    call: CallRow
    aggregator: str

    @property
    def rows(self) -> ColumnElement[bool]:
        return _of(self.call.id, self.aggregator)

    def count(self) -> int:
        return self.session.scalar(select(func.count()).where(self.rows)) or 0


def add_bids(session: Session, aggregator: Caller, call_id: str, table: Table[Bid]) -> BidReceipt:
    book = _open_book(session, aggregator, call_id)
    if not table.rows and not table.faults:
        raise InputError("the table has no bids")
    return _store(book, table.row_numbers, table.rows, table.faults)


def replace_bids(
    session: Session, aggregator: Caller, call_id: str, table: Table[Bid]
) -> BidReceipt:
    """The table takes the place of all the aggregator's bids."""
    book = _open_book(session, aggregator, call_id)
    session.execute(delete(BidRow).where(book.rows))
    return _store(book, table.row_numbers, table.rows, table.faults)


def put_bid(
    session: Session, aggregator: Caller, call_id: str, bid_id: str, update: BidUpdate
) -> Bid:
    book = _open_book(session, aggregator, call_id)
    if update.id not in (None, bid_id):
        raise InputError(Fault(field="id", message="differs from the id in the path"))
    bid = Bid(**update.model_dump(exclude_unset=True) | {"id": bid_id})
    session.execute(delete(BidRow).where(book.rows, BidRow.id == bid_id))
    try:
        _store(book, [None], [bid], [])
    except InputError as error:
        raise InputError([Fault(field=f.column, message=f.message) for f in error.faults]) from None
    return bid.model_copy(update={"aggregator": book.aggregator})


def withdraw_bid(session: Session, aggregator: Caller, call_id: str, bid_id: str) -> None:
    book = _open_book(session, aggregator, call_id)
    session.delete(_find(session, book.rows, bid_id))


def withdraw_bids(session: Session, aggregator: Caller, call_id: str) -> None:
    session.execute(delete(BidRow).where(_open_book(session, aggregator, call_id).rows))


def list_bids(session: Session, aggregator: Caller, call_id: str, window: Window) -> Page[Bid]:
    own = _of(visible_call(session, aggregator, call_id).id, aggregator.participant_id)
    return window.of_query(session, select(BidRow).where(own), BidRow.id, _view)


def get_bid(session: Session, aggregator: Caller, call_id: str, bid_id: str) -> Bid:
    own = _of(visible_call(session, aggregator, call_id).id, aggregator.participant_id)
    return _view(_find(session, own, bid_id))


def _of(call_id: str, aggregator: str) -> ColumnElement[bool]:
    return and_(BidRow.call_id == call_id, BidRow.aggregator == aggregator)


def _find(session: Session, own: ColumnElement[bool], bid_id: str) -> BidRow:
    if (row := session.scalar(select(BidRow).where(own, BidRow.id == bid_id))) is None:
        raise NotFoundError("bid", bid_id)
    return row


def _open_book(session: Session, aggregator: Caller, call_id: str) -> _Book:
    # Two requests of one aggregator must not both find the same capacity free.
    serialise(session, f"bids {aggregator.participant_id}")
    call = visible_call(session, aggregator, call_id, "shared")
    if (status := status_of(call)) == "cancelled":
        raise ConflictError("the call was cancelled")
    if status != "open":
        closed_at = min(call.gate_at, call.closed_at or call.gate_at)
        raise ConflictError(f"the gate closed at {closed_at:%Y-%m-%dT%H:%M:%SZ}")
    return _Book(session, call, aggregator.participant_id)


def _store(
    book: _Book, rows: Sequence[int | None], bids: Sequence[Bid], cell_faults: Sequence[Fault]
) -> BidReceipt:
    if (total := book.count() + len(bids)) > MAX_BIDS:
        raise InputError(f"an aggregator may have at most {MAX_BIDS:,} bids in a call")
    horizon = Horizon(**book.call.schedule.horizon)
    refuse(
        [
            *cell_faults,
            *block_faults(rows, [bid.id for bid in bids], bids, horizon),
            *_bid_faults(book, rows, bids, horizon.period_count),
            *_capacity_faults(book, rows, bids),
        ]
    )
    owner = {"call_id": book.call.id, "aggregator": book.aggregator}
    if bids:
        statement = insert(BidRow).execution_options(render_nulls=True)
        book.session.execute(statement, [dict(bid) | owner for bid in bids])
    return BidReceipt(call_id=book.call.id, accepted=len(bids), total=total)


def _bid_faults(
    book: _Book, rows: Sequence[int | None], bids: Sequence[Bid], period_count: int
) -> Iterator[Fault]:
    existing = select(BidRow.id).where(book.rows)
    if len(bids) <= 1000:
        existing = existing.where(BidRow.id.in_([bid.id for bid in bids]))
    taken = set(book.session.scalars(existing))
    for row, bid in zip(rows, bids, strict=True):
        if bid.id in taken:
            message = f"you have a bid {quote(bid.id)} already; use PUT to replace it"
            yield Fault(row=row, column="id", message=message)
        if bid.id in (".", ".."):
            yield Fault(row=row, column="id", message="cannot be part of a URL")
        if bid.aggregator not in (None, book.aggregator):
            message = f"should be empty or your own id, {quote(book.aggregator)}"
            yield Fault(row=row, column="aggregator", message=message)
        if bid.period < book.call.first_period:
            yield Fault(row=row, column="period", message="is over")
        window = (bid.payback_from or 1, bid.payback_to or period_count)
        if bid.payback_factor and book.call.kind == "real_time" and window[1] <= bid.period:
            message = "in real time payback can only come after the block's period"
            yield Fault(row=row, column="payback_to", message=message)
        elif bid.payback_factor and window == (bid.period, bid.period):
            message = "the window is only the block's own period, where payback cannot land"
            yield Fault(row=row, column="payback_from", message=message)


def _capacity_faults(
    book: _Book, rows: Sequence[int | None], bids: Sequence[Bid]
) -> Iterator[Fault]:
    """At a bus, in a period and a direction, the bids together stay within approved capacity."""
    approved = approved_capacity(book.session, book.aggregator, book.call.schedule.grid_id)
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
            message += f"; {other:.9g} MW of it is sold or bid in other calls" if other else ""
            yield Fault(row=row, column="quantity_mw", message=message)


def _pledged(book: _Book) -> tuple[_Powers, _Powers]:
    """What the aggregator has bid in this call, and what it has sold or bid in the day's others."""
    here: _Powers = defaultdict(float)
    elsewhere: _Powers = defaultdict(float)
    bid, award = (BidRow, BidRow.quantity_mw), (AwardRow, AwardRow.mw + AwardRow.reserved_mw)
    # An option that is used stays within what was reserved.
    calls = days.calls_of(book.call.schedule).where(CallRow.kind != "exercise")
    for call in book.session.scalars(calls).all():
        table, mw = award if status_of(call) == "published" else bid
        place = (table.bus, table.period, table.direction)
        own = table.call_id == call.id, table.aggregator == book.aggregator
        for *key, total in book.session.execute(
            select(*place, func.sum(mw)).where(*own).group_by(*place)
        ):
            (here if call is book.call else elsewhere)[tuple(key)] += total
    return here, elsewhere


def _view(row: BidRow) -> Bid:
    return Bid.model_validate(row, from_attributes=True)
