"""Taking a tender's bids, each of which holds its resources in all periods of its window."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from sqlalchemy import func, select

from flexclear.chassis.markets.bid_kinds import BidKind, Post, Records, without_lookup
from flexclear.chassis.resources import holds
from flexclear.chassis.resources.holds import Hold
from flexclear.chassis.resources.names import Names
from flexclear.chassis.resources.pools import Pool, fresh
from flexclear.chassis.resources.positions import Positions
from flexclear.chassis.resources.tables import HoldRow, ResourceRow
from flexclear.contracts.flex.tender_clearing import TenderWindow
from flexclear.contracts.flex.tenders import NewTenderBid
from flexclear.core.errors import (
    Fault,
    InputError,
    faults_in_row,
    listing,
    quote,
    refuse,
    repeated_ids,
)
from flexclear.core.time import Horizon
from flexclear.flex.tenders.eligibility import Eligibility, approved_mw, sustained_mw
from flexclear.flex.tenders.sealing import TENDERS
from flexclear.flex.tenders.seasons import Season, energy_share, season_of, venue_on
from flexclear.flex.tenders.tables import TenderBidRow, TenderRow

MOST_BIDS, MOST_PERIODS = 1000, 200_000
"""One aggregator may have so many bids in a tender, which hold so many periods together."""
_NOUN = "bid"


@dataclass(frozen=True)
class _Backed:
    row: int
    bid: NewTenderBid
    window: TenderWindow
    members: Sequence[ResourceRow]
    pool: Pool


def _check(post: Post[TenderRow, NewTenderBid]) -> Records:
    tender, session, table = post.stored.subject, post.stored.session, post.table
    if tender.aggregators is not None and post.stored.bidder not in tender.aggregators:
        raise InputError("the grid's programme does not admit you: ask its DSO")
    own = fresh().filter_by(grid_id=tender.grid_id, aggregator_id=post.stored.bidder)
    resources = {row.id: row for row in session.scalars(own)}
    names, eligibility = Names(resources.values()), Eligibility(session, tender)
    rows, ids = table.row_numbers, table.columns["id"]
    faults, backed = [*table.faults, *repeated_ids(rows, ids), *post.id_faults(rows, ids)], []
    for row, bid in zip(rows, table.rows, strict=True):
        if isinstance(found := _backed(tender, names, eligibility, row, bid), Fault):
            faults.append(found.model_copy(update={"row": row}))
        else:
            faults += faults_in_row(row, _problems(tender, found))
            backed.append(found)
    refuse(faults)
    _hold(post, backed, resources)
    return [
        vars(one.bid) | {"pool_id": one.pool.id, "pool_mw": approved_mw(one.members, one.window)}
        for one in backed
    ]


def _backed(
    tender: TenderRow, names: Names, eligibility: Eligibility, row: int, bid: NewTenderBid
) -> _Backed | Fault:
    """Resources that are listed must all be able to bid. Other members are left out."""
    if not (window := next((own for own in tender.windows if own.id == bid.window), None)):
        known = listing(quote(own.id) for own in tender.windows)
        return Fault(column="window", message=f"should be one of the tender's windows: {known}")
    if not (bid.resources or bid.portfolio):
        return Fault(column="resources", message="give resources or a portfolio")
    if isinstance(named := names.behind(bid), Fault):
        return named
    obstacles = {member: why for member in named if (why := eligibility.obstacle(member, window))}
    members = [member for member in dict.fromkeys(named) if member not in obstacles]
    if members and not (bid.resources and obstacles):
        return _Backed(row, bid, window, members, Pool.of((own.id for own in members), bid.label))
    example = next(f"{quote(member.name)} {why}" for member, why in obstacles.items())
    if bid.resources:
        return Fault(column="resources", message=example)
    return Fault(column="portfolio", message=f"no resource {bid.label} can bid: {example}")


def _problems(tender: TenderRow, backed: _Backed) -> Iterator[tuple[str, str]]:
    """A bid that no call could use would be paid for nothing."""
    bid, minutes = backed.bid, min(tender.shortest_run_minutes, backed.window.daily_minutes)
    if bid.min_quantity_mw > bid.quantity_mw:
        yield "min_quantity_mw", "should be at most quantity_mw"
    if bid.max_run_minutes and bid.max_run_minutes < minutes:
        yield "max_run_minutes", f"should be at least the tender's {minutes} minutes"
    shortest = max(member.min_run_minutes for member in backed.members)
    if bid.max_run_minutes and bid.max_run_minutes < shortest:
        yield (
            "max_run_minutes",
            f"should be at least the resources' shortest run, {shortest} minutes",
        )
    minutes = max(minutes, shortest)
    if bid.max_hours and 60 * bid.max_hours < minutes:
        yield "max_hours", f"should allow at least one run of {minutes} minutes"
    lasting_mw = round(sustained_mw(backed.members, backed.window.direction, minutes), 9)
    if lasting_mw < bid.quantity_mw <= round(approved_mw(backed.members, backed.window), 9):
        yield (
            "quantity_mw",
            f"the resources have energy for {lasting_mw:g} MW over {minutes} minutes",
        )


def _hold(
    post: Post[TenderRow, NewTenderBid],
    backed: Sequence[_Backed],
    resources: Mapping[str, ResourceRow],
) -> None:
    """Store the bids' holds day by day, or refuse with each row's first conflict.

    What is declared unavailable does not stop a bid. It lowers the payment for those periods.
    """
    tender, session, bidder = post.stored.subject, post.stored.session, post.stored.bidder
    used = {one.window.id: one.window for one in backed}
    seasons = {name: season_of(window, tender.timezone) for name, window in used.items()}
    _check_size(post, [seasons[one.window.id] for one in backed])
    by_day: dict[Horizon, list[Hold]] = defaultdict(list)
    for one in backed:
        terms = one.window.direction, one.bid.quantity_mw, one.row
        share = energy_share(tender, one.window)
        for horizon, periods in seasons[one.window.id].items():
            by_day[horizon] += (
                Hold(bidder, one.bid.id, one.pool, period, *terms, energy_share=share)
                for period in periods
            )
    conflicts: dict[int | None, Fault] = {}
    for horizon, held in sorted(by_day.items(), key=lambda pair: pair[0].day):
        venue, pools = venue_on(tender, horizon, tender.id), {hold.pool for hold in held}
        positions = Positions(session, venue, {bidder: ()}, pools, resources, as_if_available=True)
        too_much = list(positions.power_faults(held, "quantity_mw"))
        for fault in too_much or positions.energy_faults(held, "quantity_mw"):
            dated = fault.model_copy(update={"message": f"on {horizon.day}, {fault.message}"})
            conflicts.setdefault(fault.row, dated)
        holds.store_holds(session, venue, _NOUN, held)
    refuse(conflicts.values())


def _check_size(post: Post[TenderRow, NewTenderBid], seasons: Sequence[Season]) -> None:
    own = HoldRow.subject_id == post.stored.subject.id, HoldRow.aggregator_id == post.stored.bidder
    total = post.stored.session.execute(select(func.count()).where(*own)).scalar_one()
    total += sum(len(periods) for season in seasons for periods in season.values())
    if total > MOST_PERIODS:
        raise InputError(
            f"your bids would hold {total:,} periods together, and may hold {MOST_PERIODS:,}: "
            "bid resources of one price as one portfolio"
        )


BIDS = BidKind(TENDERS, _NOUN, TenderBidRow, NewTenderBid, MOST_BIDS, without_lookup(_check))
