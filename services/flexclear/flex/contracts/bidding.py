"""At a call's gate, each contract bids what it has left, as blocks that may also be options."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from itertools import count

from sqlalchemy import and_, select
from sqlalchemy.orm import Session

from flexclear.chassis.resources import holds
from flexclear.chassis.resources.holds import Hold, Venue
from flexclear.chassis.resources.pools import Pool, load_resources, recalled_pool
from flexclear.chassis.resources.shortfalls import LEAST_MW
from flexclear.chassis.resources.tables import HoldRow
from flexclear.chassis.settlement.lines import lock_payees
from flexclear.chassis.settlement.spans import Span
from flexclear.chassis.storage.clock import now
from flexclear.chassis.storage.rows import insert_rows
from flexclear.contracts.flex.api import Bid
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.contracts import positions
from flexclear.flex.contracts.tables import ContractRow, running_from
from flexclear.flex.contracts.usage import usage_of
from flexclear.flex.grids.sites import Locator
from flexclear.flex.products.backers import Backers
from flexclear.flex.products.blocks.bids import INTAKE
from flexclear.flex.products.blocks.tables import BidRow


def running_on(session: Session, grid_id: str, day: date) -> Sequence[ContractRow]:
    return session.scalars(running_from(grid_id, day).where(ContractRow.first_day <= day)).all()


def place_bids(session: Session, venue: Venue, call: CallRow) -> None:
    """The bids hold nothing more, since their contracts hold the resources already."""
    if not (contracts := running_on(session, call.schedule.grid_id, call.schedule.day)):
        return
    lock_payees(session, {contract.aggregator for contract in contracts})
    backers = Backers(session, call, Locator(session, call.schedule.grid_id, call.version))
    day = Span.between(call.horizon.start, call.horizon.end)
    for contract in contracts:
        pool = recalled_pool(session, contract.pool_id)
        backed = backers.of_members(list(load_resources(session, pool.members).values()), "")
        if not backed.buses:
            continue
        held = positions.holds_during(session, contract, day)
        for hold in (hold for hold in held if hold.missing_mw and hold.gate_at > now()):
            hold.gate_at = now()  # This call goes without it, so it can no longer be taken back.
        free_mw = positions.free_mw(held, _in_other_calls(session, contract, day))
        bids = _within_limits(
            session, contract, call, list(_bids(session, call, contract, free_mw))
        )
        place = {"bus": backed.bus, "connection": backed.connection, "pool_id": pool.id}
        key = {"call_id": call.id, "aggregator": contract.aggregator, "contract_id": contract.id}
        insert_rows(session, BidRow, [vars(bid) | place | key for bid in bids])
        holds.store_holds(session, venue, INTAKE.noun, [_hold(contract, pool, bid) for bid in bids])


def _within_limits(
    session: Session, contract: ContractRow, call: CallRow, bids: list[Bid]
) -> list[Bid]:
    """A contract that is used up bids nothing, except to carry its last run past midnight."""
    if contract.max_hours is None and contract.max_runs is None:
        return bids
    usage = usage_of(session, contract)
    if contract.max_hours and contract.max_hours * contract.mw - usage.mwh < LEAST_MW:
        return []
    if contract.max_runs is None or usage.runs(without=call.schedule.day) < contract.max_runs:
        return bids
    from_midnight = [bid for period, bid in enumerate(bids, 1) if bid.period == period]
    return from_midnight if usage.reaches(call.horizon) else []


def _bids(
    session: Session, call: CallRow, contract: ContractRow, free_mw: Mapping[int, float]
) -> Iterator[Bid]:
    """Yield a block for each period in all of whose quarter-hours the contract has MW free."""
    horizon = call.horizon
    own = select(BidRow.id).filter_by(call_id=call.id, aggregator=contract.aggregator)
    taken = set(session.scalars(own.where(BidRow.id.startswith(contract.id, autoescape=True))))
    for period in range(call.first_to_order, horizon.period_count + 1):
        mw = round(min(free_mw[quarter] for quarter in Span.of(horizon, period).quarters), 9)
        if mw < LEAST_MW:
            continue
        # The aggregator must not keep the contract from bidding by using the id itself.
        names = (f"{contract.id}/{period}" + f"/{again}" * (again > 1) for again in count(1))
        yield Bid(
            id=next(name for name in names if name not in taken),
            period=period,
            direction=contract.direction,
            quantity_mw=mw,
            price_per_mwh=contract.use_price_per_mwh,
            reservation_fee=0.0,
            portfolio=contract.portfolio,
        )


def _in_other_calls(session: Session, contract: ContractRow, day: Span) -> Sequence[HoldRow]:
    its_bid = and_(
        BidRow.call_id == HoldRow.subject_id,
        BidRow.aggregator == HoldRow.aggregator_id,
        BidRow.id == HoldRow.bid,
    )
    covered = select(HoldRow).where(holds.overlapping([contract.aggregator], day))
    covered = covered.where(HoldRow.state == "covered", HoldRow.kind == INTAKE.noun)
    return session.scalars(
        covered.join(BidRow, its_bid).where(BidRow.contract_id == contract.id)
    ).all()


def _hold(contract: ContractRow, pool: Pool, bid: Bid) -> Hold:
    terms = bid.period, bid.direction, bid.quantity_mw
    return Hold(contract.aggregator, bid.id, pool, *terms, state="covered")
