"""Checking the batteries that an aggregator posts to a call.

A battery holds its power in both directions for as long as it is offered, since the clearing may
move it in any of those periods.
"""

from collections.abc import Iterator, Mapping, Sequence

from sqlalchemy import and_, func, select
from sqlalchemy.orm import Session

from flexclear.chassis.markets.bid_kinds import Post, Records
from flexclear.chassis.resources.holds import overlapping
from flexclear.chassis.resources.pools import Pool, load_pools, load_resources, members_of
from flexclear.chassis.resources.shortfalls import LEAST_MW
from flexclear.chassis.resources.tables import DIRECTIONS, HoldRow, ResourceRow
from flexclear.chassis.settlement.spans import Span
from flexclear.chassis.storage.database import serialise
from flexclear.chassis.storage.rows import view_with
from flexclear.contracts.flex.batteries import BatteryBid
from flexclear.contracts.flex.clearing.bids import MOST_QUANTITY_MW
from flexclear.contracts.run_limits import MOST_ENERGY_MWH
from flexclear.core.allocation import Allocation
from flexclear.core.errors import Fault, InputError, faults_in_row, quote, refuse
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.engine.products.batteries.bids import MAX_BATTERIES, battery_faults
from flexclear.flex.grids.sites import Site, site_name, site_of
from flexclear.flex.products.batteries.tables import BatteryRow, moved_on_day
from flexclear.flex.products.capacity import Capacity, Claim, Place
from flexclear.flex.products.interface import Intake

_LASTING = (
    "power_mw", "charge_mw", "energy_mwh", "start_mwh", "efficiency", "from_period", "to_period",
)  # fmt: skip
"""A battery that has been moved keeps these terms for the rest of the day."""


def _check(post: Post[CallRow, BatteryBid], capacity: Capacity) -> Records:
    table, session, call = post.table, post.stored.session, post.stored.subject
    _refuse_if_full(session, call, len(table.row_numbers))
    aggregator, faults, sized = post.stored.bidder, list(table.faults), dict[int, BatteryBid]()
    of_day = moved_on_day(call.schedule).where(BatteryRow.aggregator == aggregator)
    moved = {bid.id: bid for _, bid in session.execute(of_day)}
    for row, bid in zip(table.row_numbers, table.rows, strict=True):
        bid = bid.model_copy(update=_sizes(bid, resources := _resources(session, capacity, bid)))
        if problems := list(_problems(bid, resources, capacity, moved.get(bid.id))):
            faults += faults_in_row(row, problems)
        else:
            sized[row] = bid
    rows, ids = list(sized), [bid.id for bid in sized.values()]
    claims = (
        claim for row, bid in sized.items() for claim in claims_of(call, aggregator, bid, row)
    )
    refuse(
        [
            *faults,
            *battery_faults(rows, ids, list(sized.values()), call.horizon),
            *post.id_faults(rows, ids),
            *post.signature_faults("aggregator"),
            *capacity.hold(claims, "power_mw", covered=moved),
            *_shared_energy_faults(post, capacity, sized),
        ]
    )
    return [vars(bid) | capacity.columns(bid.id) for bid in sized.values()]


def _refuse_if_full(session: Session, call: CallRow, more: int) -> None:
    """Keep all bidders' batteries together within what a clearing takes."""
    serialise(session, f"batteries {call.id}")
    stored = select(func.count()).select_from(BatteryRow).filter_by(call_id=call.id)
    if session.execute(stored).scalar_one() + more > MAX_BATTERIES:
        raise InputError(
            f"a call takes at most {MAX_BATTERIES:,} batteries in all: offer those at one bus as "
            "one, or bid blocks"
        )


def _shared_energy_faults(
    post: Post[CallRow, BatteryBid], capacity: Capacity, bids: Mapping[int, BatteryBid]
) -> Iterator[Fault]:
    """Each battery of a day has a charge of its own, so together they must fit what is stored."""
    session, owner, horizon = post.stored.session, post.stored.bidder, post.stored.subject.horizon
    on_day = overlapping([owner], Span.between(horizon.start, horizon.end))
    its_bid = and_(
        BatteryRow.call_id == HoldRow.subject_id,
        BatteryRow.aggregator == owner,
        BatteryRow.id == HoldRow.bid,
    )
    held = select(HoldRow.bid, HoldRow.pool_id, BatteryRow.energy_mwh).join(BatteryRow, its_bid)
    found = session.execute(held.where(on_day, HoldRow.kind == post.stored.noun).distinct()).all()
    stored_pools = load_pools(session, {pool_id for _, pool_id, _ in found})
    earlier = {name: (None, stored_pools[pool_id], mwh) for name, pool_id, mwh in found}
    new = {
        bid.id: (row, pool, bid.energy_mwh or 0.0)
        for row, bid in bids.items()
        if (pool := capacity.pool(bid.id, _site(bid), "up"))
    }
    claims = [*(claim for name, claim in earlier.items() if name not in new), *new.values()]
    resources = load_resources(session, members_of(pool for _, pool, _ in claims))
    stores = [row for row in resources.values() if row.energy_mwh is not None]
    places = {row.id: place for place, row in enumerate(stores)}
    energy = Allocation[Pool](
        lambda place: stores[place].energy_mwh or 0.0,
        lambda pool: [places[name] for name in pool.members if name in places],
    )
    for row, pool, mwh in claims:
        if not places.keys().isdisjoint(pool.members) and energy.add(pool, mwh) and row:
            message = (
                f"with your other batteries of {horizon.day}, it is more than the register has "
                f"for the resources {pool.label}: offer a store under one id"
            )
            yield Fault(row=row, column="energy_mwh", message=message)


def claims_of(
    call: CallRow, aggregator: str, bid: BatteryBid | BatteryRow, row: int | None = None
) -> Iterator[Claim]:
    last = min(bid.to_period or call.horizon.period_count, call.horizon.period_count)
    powers = {"up": bid.power_mw or 0.0, "down": bid.charge_mw or bid.power_mw or 0.0}
    for period in range(max(bid.from_period or 1, call.first_period), last + 1):
        for direction, mw in powers.items():
            yield Claim(Place(aggregator, _site(bid), period, direction), mw, bid.id, row)


def _site(bid: BatteryBid | BatteryRow) -> Site:
    assert bid.bus is not None
    return site_of(bid.bus, bid.connection)


def _resources(session: Session, capacity: Capacity, bid: BatteryBid) -> list[ResourceRow]:
    if bid.id in capacity.named:
        return list(capacity.named[bid.id][1].members)
    pool = capacity.pool(bid.id, _site(bid), "up")
    return list(load_resources(session, pool.members if pool else ()).values())


def _stored_mwh(resources: Sequence[ResourceRow]) -> float | None:
    """Return what the register says that these resources store, if it does for any."""
    stated = [row.energy_mwh for row in resources if row.energy_mwh is not None]
    return round(sum(stated), 9) if stated else None


def _sizes(bid: BatteryBid, resources: Sequence[ResourceRow]) -> dict[str, float]:
    """Return a bid's power and energy, which are those of the register unless it states them."""
    stores = [row for row in resources if row.energy_mwh] or resources
    both_ways = [row for row in stores if all(map(row.limited_mw, DIRECTIONS))]
    up_mw, down_mw = (round(sum(row.limited_mw(way) for row in both_ways), 9) for way in DIRECTIONS)
    power_mw = bid.power_mw or min(up_mw, MOST_QUANTITY_MW)
    sizes = {
        "power_mw": power_mw,
        "energy_mwh": bid.energy_mwh or min(_stored_mwh(resources) or 0.0, MOST_ENERGY_MWH),
    }
    if bid.charge_mw is None and LEAST_MW <= down_mw < power_mw:
        sizes["charge_mw"] = down_mw
    return sizes


def _problems(
    bid: BatteryBid, resources: Sequence[ResourceRow], capacity: Capacity, moved: BatteryRow | None
) -> Iterator[tuple[str, str]]:
    backed = capacity.named[bid.id][1] if bid.id in capacity.named else None
    where = backed.pool.label if backed else f"at {site_name(_site(bid))}"
    if backed and len(backed.buses) > 1:
        yield (
            "resources",
            f"the resources {where} lie at several buses: offer each battery by itself",
        )
    elif (bid.power_mw or 0.0) < LEAST_MW:
        yield "power_mw", f"you have no resource {where} that is approved for both up and down"
    elif (bid.energy_mwh or 0.0) < LEAST_MW:
        yield "energy_mwh", f"is needed, since the register has no energy for the resources {where}"
    elif (stored := _stored_mwh(resources)) is not None and (bid.energy_mwh or 0.0) > stored:
        yield (
            "energy_mwh",
            f"is more than the {stored:g} MWh that the register has for the resources {where}",
        )
    elif moved:
        advice = f"the call {moved.call_id} has moved {quote(bid.id)}"
        if (moved.pool_id, moved.connection) != (backed and backed.pool.id, bid.connection) or (
            not backed and not bid.connection and moved.bus != bid.bus
        ):
            yield "id", f"{advice}, which has other resources: give this battery another id"
        for term in (term for term in _LASTING if getattr(bid, term) != getattr(moved, term)):
            stated = getattr(moved, term)
            yield (
                term,
                f"{advice}, so this must stay {'empty' if stated is None else f'{stated:g}'}",
            )


def _rows_of(row: BatteryRow) -> list[BatteryBid]:
    return [
        view_with(BatteryBid, row, **({"bus": None, "connection": None} if row.pool_id else {}))
    ]


def _cut(session: Session, key: tuple[str, str, str], share: float) -> list[str]:
    bid = session.get_one(BatteryRow, key)
    if min(bid.power_mw, bid.charge_mw or bid.power_mw) * share < LEAST_MW:
        session.delete(bid)
        return [bid.id]
    bid.power_mw = round(bid.power_mw * share, 9)
    bid.charge_mw = bid.charge_mw and round(bid.charge_mw * share, 9)
    return []


_EXAMPLE = {
    "id": "store",
    "resources": "Harbour battery",
    "start_mwh": 0.5,
    "efficiency": 0.9,
    "price_per_mwh": 60,
}
INTAKE = Intake("battery", BatteryRow, BatteryBid, [_EXAMPLE], 1000, _check, _rows_of, _cut)
