"""What a grid's resources will or may inject on a day, for its calls and for other markets."""

from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Sequence

from sqlalchemy import ColumnElement, func, select
from sqlalchemy.orm import Session

from flexclear.chassis.forwarding.tables import LegRow, leg_view
from flexclear.chassis.markets.bid_refs import BidRef
from flexclear.chassis.resources.holds import during
from flexclear.chassis.resources.pools import load_pools, members_of
from flexclear.chassis.resources.tables import IS_IN_AUCTION, HoldRow, ResourceRow
from flexclear.chassis.settlement.baseline_methods import SIGN
from flexclear.chassis.settlement.spans import Span
from flexclear.chassis.storage.rows import in_batches
from flexclear.contracts.flex.clearing import Commitment
from flexclear.contracts.forwarding import Leg
from flexclear.flex.calls import days
from flexclear.flex.grids.spots import Spot, Spots, Spread
from flexclear.flex.grids.tables import ScheduleRow
from flexclear.flex.products.catalogue import PRODUCTS
from flexclear.flex.products.interface import Injection

_DECIMALS = 9


def revision(session: Session, schedule: ScheduleRow) -> int:
    """Count the sales in other markets, and the changes in what is declared missing.

    Offers come and go without a count, and are seen as they stand whenever the day is checked.
    """
    legs = days.legs_of(session, schedule)
    missing = select(func.sum(HoldRow.revision)).where(_falls_short(schedule))
    sales = select(HoldRow.pool_id, func.count() + func.sum(HoldRow.revision)).group_by(
        HoldRow.pool_id
    )
    changes = dict(
        session.execute(sales.where(_in_auctions(schedule), HoldRow.state == "sold")).all()
    )
    return (
        sum(len(_sales_mw(leg)) for leg in legs)
        + (session.scalar(missing) or 0)
        + sum(changes[pool_id] for pool_id in _on_grid(session, schedule, changes))
    )


def of_day(
    session: Session, schedule: ScheduleRow, locator: Spots, without_calls: Container[str]
) -> list[Commitment]:
    """Return a day's commitments. The locator notes the portfolios that they and options name."""
    injections = [*_forwarded(session, schedule), *_auctioned(session, schedule)]
    standby: list[Spread] = []
    for product in PRODUCTS:
        injections += product.injections(session, schedule)
        standby += product.standby_pools(session, schedule)
    injections += list(_missing(session, schedule, injections))
    injections = [injection for injection in injections if injection.call_id not in without_calls]
    spreads = [injection.place for injection in injections if isinstance(injection.place, Spread)]
    locator.load(spread.pool_id for spread in (*spreads, *standby))
    for spread in standby:
        locator.reach(spread)
    return _added_up(injections, locator)


def has_offers(session: Session, schedule: ScheduleRow) -> bool:
    """Tell whether any of the grid's resources is on offer in an auction on the schedule's day."""
    offered = select(HoldRow.pool_id).where(_in_auctions(schedule), HoldRow.state == "offered")
    return bool(_on_grid(session, schedule, session.scalars(offered.distinct())))


def _sales_mw(row: LegRow) -> list[float]:
    """Return each sale of a forwarded block, in whichever market."""
    sales, leg = [], leg_view(row)
    onward: Leg | None = leg
    while onward:
        sales += [onward.sold_mw] if onward.sold_mw else []
        onward = onward.onward
    return sales


def _forwarded(session: Session, schedule: ScheduleRow) -> Iterator[Injection]:
    """Yield what the day's forwarded blocks have sold, and what they offer after their check."""
    for leg in sorted(days.legs_of(session, schedule), key=lambda leg: leg.id):
        where = leg.forwarding.subject_id, leg.period, *days.place_of_leg(leg)
        per_mw, bid = (
            complex(1, leg.terms["mvar_per_mw"]),
            BidRef(leg.forwarding.participant_id, leg.id),
        )
        yield from (Injection(*where, mw * per_mw, bid=bid) for mw in _sales_mw(leg))
        if leg.status != "checking" and (mw := leg_view(leg).open_mw):
            yield Injection(*where, mw * per_mw, is_firm=False)


def _auctioned(session: Session, schedule: ScheduleRow) -> Iterator[Injection]:
    """Yield what the grid's resources have sold or have on offer in auctions.

    Where an auction's periods are shorter, only what is sold throughout a period is firm.
    """
    key = HoldRow.pool_id, HoldRow.direction, HoldRow.state, HoldRow.first_quarter, HoldRow.quarters
    totals = select(*key, func.sum(HoldRow.mw - HoldRow.missing_mw)).group_by(*key).order_by(*key)
    counted = HoldRow.state != "covered", HoldRow.mw > HoldRow.missing_mw
    found = session.execute(totals.where(_in_auctions(schedule), *counted)).all()
    on_grid = _on_grid(session, schedule, {row.pool_id for row in found})
    sold: dict[Spread, dict[int, float]] = defaultdict(lambda: defaultdict(float))
    most: dict[Spread, dict[int, float]] = defaultdict(lambda: defaultdict(float))
    for pool_id, direction, state, first, length, mw in found:
        for quarter in Span(first, length).quarters if pool_id in on_grid else ():
            most[Spread(pool_id, direction)][quarter] += mw
            sold[Spread(pool_id, direction)][quarter] += mw if state == "sold" else 0.0
    horizon = schedule.horizon
    for period in range(1, horizon.period_count + 1) if most else ():
        quarters = Span.of(horizon, period).quarters
        for spread in most:
            firm_mw = min(sold[spread].get(quarter, 0.0) for quarter in quarters)
            open_mw = max(most[spread].get(quarter, 0.0) for quarter in quarters) - firm_mw
            for mw, is_firm in ((firm_mw, True), (open_mw, False)):
                if round(mw, _DECIMALS):
                    yield Injection(
                        "", period, spread, 0, SIGN[str(spread.direction)] * mw, is_firm=is_firm
                    )


def _missing(
    session: Session, schedule: ScheduleRow, ordered: Sequence[Injection]
) -> Iterator[Injection]:
    """Yield the opposite of what aggregators have declared that they cannot deliver."""
    short = select(HoldRow).where(_falls_short(schedule), HoldRow.state == "sold", HoldRow.mw > 0)
    if not (holds := session.scalars(short.order_by(HoldRow.number)).all()):
        return
    per_mw = {
        (row.call_id, row.bid): row.mva / row.mva.real
        for row in ordered
        if row.bid and row.mva.real
    }
    for hold in holds:
        mw = SIGN[hold.direction] * min(hold.missing_mw, hold.mw)
        mva = mw * per_mw.get((hold.subject_id, BidRef(hold.aggregator_id, hold.bid)), 1)
        period = schedule.horizon.period_at(hold.span.start)
        yield Injection(hold.subject_id, period, Spread(hold.pool_id, hold.direction), 0, -mva)


def _falls_short(schedule: ScheduleRow) -> ColumnElement[bool]:
    return HoldRow.subject_id.in_(days.call_ids_of(schedule)) & (HoldRow.revision > 0)


def _in_auctions(schedule: ScheduleRow) -> ColumnElement[bool]:
    return during(Span.between(schedule.horizon.start, schedule.horizon.end)) & IS_IN_AUCTION


def _on_grid(session: Session, schedule: ScheduleRow, pool_ids: Iterable[str]) -> set[str]:
    """Return those of these pools that have a member on the schedule's grid."""
    pools, here = load_pools(session, pool_ids).values(), set[str]()
    for batch in in_batches(members_of(pools)):
        on_grid = select(ResourceRow.id).filter_by(grid_id=schedule.grid_id)
        here.update(session.scalars(on_grid.where(ResourceRow.id.in_(batch))))
    return {pool.id for pool in pools if not here.isdisjoint(pool.members)}


def _shares_here(injection: Injection, locator: Spots) -> Iterator[tuple[Spot, bool, complex]]:
    """Yield the spot of an injection with its firm part, and with the part that may not happen.

    That includes what members outside this grid could deliver instead. An injection whose place is
    gone no longer reaches the grid.
    """
    place, mw = injection.place, abs(injection.mva.real)
    if not (spot := locator.spot(place, injection.version)):
        return
    if not (mw and isinstance(place, Spread)):
        yield spot, injection.is_firm, injection.mva
        return
    _, here_mw, elsewhere_mw = locator.reach(place)
    firm_mw = max(mw - elsewhere_mw, 0.0) if injection.is_firm else 0.0
    for part_mw, is_firm in ((firm_mw, True), (min(mw, here_mw) - firm_mw, False)):
        if part_mw > 0:
            yield spot, is_firm, injection.mva * (part_mw / mw)


def _added_up(injections: Iterable[Injection], locator: Spots) -> list[Commitment]:
    """Moves in opposite directions only cancel out if both are certain, and at a known bus."""
    injected: dict[tuple[int, Spot, bool, bool], complex] = defaultdict(complex)
    for injection in injections:
        for spot, is_firm, mva in _shares_here(injection, locator):
            is_apart = bool(spot.portfolio and injection.is_payback) if is_firm else mva.real < 0
            injected[injection.period, spot, is_firm, is_apart] += mva
    return [
        Commitment(
            period=period,
            **spot._asdict(),
            p_mw=round(mva.real, _DECIMALS) + 0.0,
            q_mvar=round(mva.imag, _DECIMALS) + 0.0,
            is_firm=is_firm,
        )
        for (period, spot, is_firm, _), mva in injected.items()
    ]
