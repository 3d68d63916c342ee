"""What resources can no longer deliver: open bids are cut, and buyers are told of the rest."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from flexclear.chassis.outbox.events import announce
from flexclear.chassis.resources import holds
from flexclear.chassis.resources.book import Book, Cell, PowerOf
from flexclear.chassis.resources.holds import Venue
from flexclear.chassis.resources.tables import HoldRow, ResourceRow, UnavailabilityRow
from flexclear.chassis.settlement.fees import settle_fees
from flexclear.chassis.settlement.spans import Span
from flexclear.chassis.settlement.tables import LineRow
from flexclear.chassis.storage.clock import now
from flexclear.chassis.storage.rows import in_batches, view_with
from flexclear.contracts.resources import BidsCut, Shortfall, ShortfallDeclared
from flexclear.core.allocation import Allocation

LEAST_MW = 1e-6
"""No market takes a smaller bid, so one that is cut to less is withdrawn."""
_MOST_IN_AN_EVENT = 100
_DECIMALS = 9

Cut = Callable[[Session, tuple[str, str, str], float], Collection[str]]
"""This scales the bid with a key of subject, bidder and id down to a share of its MW. Where that
cannot be done, it deletes the bid and any that need it, and returns their ids."""


def cut_bids(
    session: Session,
    venue: Venue,
    cuts: Mapping[str, Cut],
    is_admitted: Callable[[ResourceRow], bool] = lambda _: True,
    aggregators: Collection[str] | None = None,
) -> dict[str, BidsCut]:
    """Cut a venue's open bids down to what their resources may and can still deliver.

    Call `narrow_pools` first if `is_admitted` may leave out a part of a pool. `cuts` is by kind
    of bid. The answer is by aggregator, for `tell_of_cuts`.
    """
    horizon, is_open = venue.horizon, holds.of_open_bids(venue.subject_id)
    if aggregators is None:
        bidders = select(HoldRow.aggregator_id).where(is_open).distinct()
        aggregators = session.scalars(bidders).all()

    book = Book(session, aggregators, Span.between(horizon.start, horizon.end))
    short = _shares_left(book, lambda row, way: row.standing_mw(way, horizon.day), venue.subject_id)
    admitted = {name for name, row in book.resources.items() if is_admitted(row)}
    barred = {pool.id for pool in book.pools.values() if admitted.isdisjoint(pool.members)}
    short |= {cell: 0.0 for cell, _ in book.demands() if cell.pool_id in barred}
    if not any(cell.subject_id == venue.subject_id for cell in short):
        return {}
    shares: dict[tuple[str, str, str], float] = {}
    for hold in session.scalars(select(HoldRow).where(is_open)):
        if (share := short.get(Cell.of(hold))) is not None:
            bid = hold.aggregator_id, hold.kind, hold.bid
            shares[bid] = min(share, shares.get(bid, 1.0))
    outcomes: dict[str, BidsCut] = defaultdict(lambda: BidsCut(reduced=[], withdrawn=[]))
    for (aggregator, kind, bid_id), share in sorted(shares.items()):
        own = is_open, HoldRow.aggregator_id == aggregator, HoldRow.kind == kind
        if gone := cuts[kind](session, (venue.subject_id, aggregator, bid_id), share):
            holds.release(session, *own, HoldRow.bid.in_(gone))
            outcomes[aggregator].withdrawn.extend(gone)
        elif session.scalar(select(HoldRow.number).where(*own, HoldRow.bid == bid_id).limit(1)):
            less = {"mw": HoldRow.mw * share, "mwh": HoldRow.mwh * share}
            holds.change(session, *own, HoldRow.bid == bid_id, **less)
            outcomes[aggregator].reduced.append(bid_id)
    session.flush()
    return outcomes


def tell_of_cuts(session: Session, subject_id: str, outcomes: Mapping[str, BidsCut]) -> None:
    for aggregator, outcome in sorted(outcomes.items()):
        announce(session, aggregator, "bids.cut", subject_id, outcome)


def note_shortfalls(session: Session, aggregators: Collection[str], span: Span) -> list[HoldRow]:
    """Note on these aggregators' awards what is unavailable, and return those that lose more."""
    declared = select(UnavailabilityRow.aggregator_id).where(
        UnavailabilityRow.aggregator_id.in_(aggregators),
        UnavailabilityRow.end > span.start,
        UnavailabilityRow.start < span.end,
    )
    if not (impaired := set(session.scalars(declared.distinct()))):
        return []
    book = Book(session, impaired, span)
    short = _shares_left(book, _promised_mw)
    is_promised = HoldRow.state.in_(("sold", "reserved")) | HoldRow.line_id.is_not(None)
    promised = select(HoldRow).where(holds.overlapping(impaired, span), is_promised)
    changed = []
    for hold in session.scalars(promised.order_by(HoldRow.first_quarter, HoldRow.number)):
        missing_mw = round(hold.mw * (1 - short.get(Cell.of(hold), 1.0)), _DECIMALS)
        if missing_mw > hold.missing_mw:
            hold.missing_mw, hold.revision = missing_mw, hold.revision + 1
            changed.append(hold)
    _lower_fees(session, changed)
    return [hold for hold in changed if hold.kind != holds.LEG]  # The next market tells of those.


def restore_contracts(session: Session, aggregator: str, span: Span) -> None:
    """Work out again what contracts lack in the coming periods that no call has gone without."""
    is_open = HoldRow.gate_at > now(), HoldRow.first_quarter > Span.at(now(), 0).first
    short = select(HoldRow).filter_by(kind=holds.CONTRACT).where(HoldRow.missing_mw > 0, *is_open)
    if restored := session.scalars(short.where(holds.overlapping([aggregator], span))).all():
        for hold in restored:
            hold.missing_mw = 0.0
        _lower_fees(session, restored)
        note_shortfalls(session, [aggregator], span)


def _lower_fees(session: Session, changed: Sequence[HoldRow]) -> None:
    """Let the fees for these holds follow what is missing of them. A fee may have several."""
    reserved = [hold for hold in changed if hold.state == "reserved" and hold.line_id]
    promises = set[str]()
    for batch in in_batches(reserved):
        line_ids = {hold.line_id for hold in batch}
        missing = select(HoldRow.line_id, func.sum(HoldRow.missing_mw * HoldRow.quarters)).where(
            HoldRow.subject_id.in_({hold.subject_id for hold in batch}),
            HoldRow.line_id.in_(line_ids),
        )
        mw_quarters = dict(session.execute(missing.group_by(HoldRow.line_id)).all())
        for fee in session.scalars(select(LineRow).where(LineRow.id.in_(line_ids))):
            if fee.promise:
                quarters = Span.of(fee.horizon, fee.period).length
                fee.missing_mw = round(mw_quarters[fee.id] / quarters, _DECIMALS)
                promises.add(fee.promise)
    settle_fees(session, promises)


def tell_of_shortfalls(session: Session, changed: Sequence[HoldRow]) -> None:
    by_subject = defaultdict(list)
    for hold in changed:
        by_subject[hold.buyer_id, hold.subject_id, hold.aggregator_id].append(hold)
    for (buyer_id, subject_id, aggregator_id), short in sorted(by_subject.items()):
        declared = ShortfallDeclared(
            aggregator_id=aggregator_id,
            missing_mwh=round(sum(hold.missing_mw * hold.span.hours for hold in short), _DECIMALS),
            shortfalls=[shortfall_view(hold) for hold in short[:_MOST_IN_AN_EVENT]],
        )
        announce(session, buyer_id, "shortfall.declared", subject_id, declared)


def shortfall_view(hold: HoldRow) -> Shortfall:
    return view_with(
        Shortfall,
        hold,
        start=hold.span.start,
        end=hold.span.end,
        state="reserved" if hold.state == "reserved" else "sold",
        missing_mw=min(hold.missing_mw, hold.mw),
    )


def _promised_mw(row: ResourceRow, direction: str) -> float:
    """Awards stand whatever the DSO decides later, so only the resource's own power counts."""
    return row.power_mw(direction)


def _shares_left(book: Book, power_of: PowerOf, last: str = "") -> dict[Cell, float]:
    """Return the share that can be delivered of each cell that falls short.

    The firmest holds are served first, and the open bids of the subject `last` after all others.
    """
    part_mw, shares = book.part_mw(power_of), dict[Cell, float]()
    step = book.slice_length(book.held[0].span) if book.held else 1
    allocations: dict[tuple[str, int], Allocation[str]] = {}
    for cell, mw in sorted(
        book.demands(), key=lambda pair: pair[0].subject_id == last and pair[0].state == "offered"
    ):
        for quarter in cell.span.quarters[::step]:
            capacity_of = partial(part_mw, cell.direction, Span(quarter, step))
            allocation = Allocation(capacity_of, book.parts_of.__getitem__)
            if cell.state != "covered":  # A covered hold need only fit its pool by itself.
                allocation = allocations.setdefault((cell.direction, quarter), allocation)
            if missing := allocation.add(cell.pool_id, mw):
                shares[cell] = min(shares.get(cell, 1.0), max(1 - missing / mw, 0.0))
    return shares
