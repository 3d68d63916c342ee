"""Use cases: an aggregator's bids in a call."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.markets.bid_kinds import Desk, Post
from flexclear.chassis.markets.bidding import Bids, counts_by_bidder, ids_by_bidder
from flexclear.chassis.markets.lifecycle import bidder_lock
from flexclear.chassis.refusals import RefusalError
from flexclear.chassis.storage.bulk import insert_rows
from flexclear.chassis.storage.database import try_locks
from flexclear.contracts.common import Receipt
from flexclear.contracts.flex.api import Bid, BidUpdate
from flexclear.core.errors import Fault, InputError, refuse
from flexclear.core.tables import Table
from flexclear.core.time import Horizon
from flexclear.flex.capacity import Claim, capacities
from flexclear.flex.engine.products.blocks.bids import block_faults
from flexclear.flex.sealing import CALLS
from flexclear.flex.tables import BidRow, CallRow

MAX_BIDS = 100_000
"""Of one aggregator in one call."""

_Book = Bids[BidRow, CallRow]


def _add_together(
    session: Session, call_id: str, posts: Sequence[Post[Bid]]
) -> list[Receipt | None]:
    """With the queries of one post. It leaves a table with a fault, and a busy sender's."""
    try:
        call = CALLS.admit_bids(session, call_id, None)
    except RefusalError:
        return [None] * len(posts)
    free = try_locks(session, (bidder_lock(sender) for sender, _ in posts))
    senders = {sender for sender, _ in posts if bidder_lock(sender) in free}
    claims = [_claims(table.row_numbers, table.rows) for _, table in posts]
    ids = [bid.id for _, table in posts for bid in table.rows]
    totals = counts_by_bidder(session, BidRow, call_id, senders)
    taken = ids_by_bidder(session, BidRow, call_id, senders, ids)
    left = capacities(session, call, senders, [*chain(*claims)])
    horizon, stored = Horizon(**call.schedule.horizon), list[dict[str, object]]()

    def add(sender: str, table: Table[Bid], wanted: list[Claim]) -> Receipt | None:
        book, bids = Bids(session, BidRow, call, sender, "bid"), table.rows
        if sender not in senders or table.faults or not 0 < len(bids) <= MAX_BIDS - totals[sender]:
            return None
        faults = _faults(book, table.row_numbers, bids, horizon, taken[sender])
        if any(chain(faults, left[sender].faults(wanted))):
            return None
        totals[sender] += len(bids)
        taken[sender].update(bid.id for bid in bids)
        left[sender].take(wanted)
        stored.extend(vars(bid) | {"call_id": call_id, "aggregator": sender} for bid in bids)
        return Receipt(subject_id=call_id, accepted=len(bids), total=totals[sender])

    receipts = [add(*post, wanted) for post, wanted in zip(posts, claims, strict=True)]
    insert_rows(session, BidRow, stored)
    return receipts


def put_bid(
    session: Session, aggregator: Caller, call_id: str, bid_id: str, update: BidUpdate
) -> Bid:
    book = BIDS.book_to_change(session, aggregator, call_id)
    if update.id not in (None, bid_id):
        raise InputError(Fault(field="id", message="differs from the id in the path"))
    bid = Bid(**update.model_dump(exclude_unset=True) | {"id": bid_id})
    book.delete(id=bid_id)
    try:
        BIDS.store(book, aggregator, Table.of(Bid, [bid]))
    except InputError as error:
        raise InputError([Fault(field=f.column, message=f.message) for f in error.faults]) from None
    return bid.model_copy(update={"aggregator": book.bidder})


def get_bid(session: Session, aggregator: Caller, call_id: str, bid_id: str) -> Bid:
    return _rows(BIDS.book(session, aggregator, call_id).find(bid_id))[0]


def _checked(book: _Book, _: Caller, table: Table[Bid]) -> list[dict[str, Any]]:
    rows, bids = table.row_numbers, table.rows
    claims, horizon = _claims(rows, bids), Horizon(**book.subject.schedule.horizon)
    capacity = capacities(book.session, book.subject, [book.bidder], claims)[book.bidder]
    refuse([*table.faults, *_faults(book, rows, bids, horizon), *capacity.faults(claims)])
    return [vars(bid) for bid in bids]


def _claims(rows: Sequence[int | None], bids: Sequence[Bid]) -> list[Claim]:
    return [
        (row, (bid.bus, bid.period, bid.direction), bid.quantity_mw)
        for row, bid in zip(rows, bids, strict=True)
    ]


def _faults(
    book: _Book,
    rows: Sequence[int | None],
    bids: Sequence[Bid],
    horizon: Horizon,
    taken: set[str] | None = None,
) -> Iterator[Fault]:
    ids = [bid.id for bid in bids]
    yield from block_faults(rows, ids, bids, horizon)
    yield from book.id_faults(rows, ids, taken)
    yield from book.signature_faults(rows, "aggregator", [bid.aggregator for bid in bids])
    yield from _timing_faults(book.subject, rows, bids, horizon.period_count)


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


def _rows(row: BidRow) -> list[Bid]:
    return [Bid.model_validate(row, from_attributes=True)]


BIDS = Desk(CALLS, "bid", BidRow, Bid, MAX_BIDS, _checked, _rows, add_together=_add_together)
