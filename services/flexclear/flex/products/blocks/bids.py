"""Checking the blocks that an aggregator posts to a call."""

from collections.abc import Iterator, Sequence

from sqlalchemy.orm import Session

from flexclear.chassis.markets.bid_kinds import Post, Records
from flexclear.chassis.resources.shortfalls import LEAST_MW
from flexclear.chassis.storage.rows import view_with
from flexclear.contracts.flex.api import BID_EXAMPLE, Bid
from flexclear.core.errors import Fault, refuse
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.engine.products.blocks.bids import block_faults
from flexclear.flex.grids.sites import site_of
from flexclear.flex.products.blocks.tables import BidRow
from flexclear.flex.products.capacity import Capacity, Claim, Place
from flexclear.flex.products.interface import Intake


def _check(post: Post[CallRow, Bid], capacity: Capacity) -> Records:
    call, rows, bids = post.stored.subject, post.table.row_numbers, post.table.rows
    ids, aggregator = post.table.columns["id"], post.stored.bidder
    sites = map(site_of, post.table.columns["bus"], post.table.columns["connection"])
    claims = [
        Claim(Place(aggregator, site, bid.period, bid.direction), bid.quantity_mw, bid.id, row)
        for row, site, bid in zip(rows, sites, bids, strict=True)
    ]
    refuse(
        [
            *post.table.faults,
            *block_faults(rows, ids, bids, call.schedule.horizon),
            *post.id_faults(rows, ids),
            *post.signature_faults("aggregator"),
            *_timing_faults(call, rows, bids),
            *capacity.hold(claims),
        ]
    )
    records = [vars(bid) | capacity.columns(bid.id) for bid in bids]
    for record, bid in zip(records, bids, strict=True) if capacity.named else ():
        if bid.id in capacity.named:
            record["payback_cap_mw"] = capacity.named[bid.id][1].payback_cap_mw(bid)
    return records


def bid_view(row: BidRow) -> Bid:
    """A bid that names its resources is shown without the site that stands for them."""
    return view_with(Bid, row, **({"bus": None, "connection": None} if row.pool_id else {}))


def _cut(session: Session, key: tuple[str, str, str], share: float) -> list[str]:
    bid = session.get_one(BidRow, key)
    if (left_mw := round(bid.quantity_mw * share, 9)) < max(bid.min_quantity_mw, LEAST_MW):
        session.delete(bid)
        return [bid.id]
    bid.quantity_mw = left_mw
    return []


def _timing_faults(
    call: CallRow, rows: Sequence[int | None], bids: Sequence[Bid]
) -> Iterator[Fault]:
    period_count = call.schedule.horizon.period_count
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


_EXAMPLES = [{"id": "evening-1", **BID_EXAMPLE}]
INTAKE = Intake(
    "bid",
    BidRow,
    Bid,
    _EXAMPLES,
    most=100_000,
    check=_check,
    rows_of=lambda row: [bid_view(row)],
    cut=_cut,
    is_for_one_period=True,
    shares_transactions=True,
)
