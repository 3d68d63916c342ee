"""Checking the blocks that an aggregator posts to a call."""

from collections.abc import Iterator, Sequence

from flexclear.chassis.markets.bid_kinds import Post, Records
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
        Claim(Place(aggregator, site, bid.period, bid.direction), bid.quantity_mw, row)
        for row, site, bid in zip(rows, sites, bids, strict=True)
    ]
    refuse(
        [
            *post.table.faults,
            *block_faults(rows, ids, bids, call.schedule.horizon),
            *post.id_faults(rows, ids),
            *post.signature_faults("aggregator"),
            *_timing_faults(call, rows, bids),
            *capacity.faults(claims),
        ]
    )
    capacity.take(claims)
    return [vars(bid) for bid in bids]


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
INTAKE = Intake("bid", BidRow, Bid, _EXAMPLES, most=100_000, check=_check, shares_transactions=True)
