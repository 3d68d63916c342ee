"""Turning a tender's awards into contracts, each with its holds and its lines for availability."""

from collections.abc import Iterator, Sequence

from sqlalchemy.orm import Session

from flexclear.chassis.resources import holds
from flexclear.chassis.resources.awards import holds_of
from flexclear.chassis.resources.pools import recalled_pool
from flexclear.chassis.resources.shortfalls import note_shortfalls
from flexclear.chassis.resources.tables import HoldRow
from flexclear.chassis.settlement.lines import lock_payees, new_line, open_lines
from flexclear.chassis.settlement.spans import Span
from flexclear.chassis.settlement.tables import LineRow
from flexclear.chassis.storage.clock import now
from flexclear.chassis.storage.database import new_id
from flexclear.chassis.storage.rows import added
from flexclear.core.money import payment
from flexclear.core.time import Horizon
from flexclear.flex.contracts.tables import ContractRow
from flexclear.flex.tenders.seasons import energy_share, season_of, venue_on
from flexclear.flex.tenders.tables import TenderBidRow, TenderRow

_FROM_BID = (
    *("aggregator", "window", "pool_id", "portfolio", "availability_price_per_mwh"),
    *("use_price_per_mwh", "max_hours", "max_runs", "max_run_minutes"),
)


def sign(
    session: Session, tender: TenderRow, won: Sequence[tuple[TenderBidRow, float]]
) -> list[HoldRow]:
    """Give each bid a contract for its MW, and return the holds that fall short already.

    A period that has begun, as after a clearing that came late, is neither held nor paid.
    """
    winners, windows = {bid.aggregator for bid, _ in won}, {own.id: own for own in tender.windows}
    seasons = {name: season_of(windows[name], tender.timezone) for name in windows}
    lock_payees(session, winners)
    for bid, mw in won:
        window, season = windows[bid.window], seasons[bid.window]
        contract = ContractRow(
            id=new_id("contract"),
            tender=tender,
            grid_id=tender.grid_id,
            bid=bid.id,
            mw=mw,
            direction=window.direction,
            first_day=window.first_day,
            last_held_day=max(horizon.day for horizon in season),
            **{name: getattr(bid, name) for name in _FROM_BID},
        )
        members = list(recalled_pool(session, added(session, contract).pool_id).members)
        lines = {day: list(_lines(contract, members, day, season[day])) for day in season}
        open_lines(session, [line for own in lines.values() for line in own])
        share = energy_share(tender, window)
        for horizon, own in lines.items():
            held = [hold._replace(energy_share=share) for hold in holds_of(own)]
            holds.store_holds(session, venue_on(tender, horizon, contract.id), holds.CONTRACT, held)
    days = [horizon for season in seasons.values() for horizon in season]
    whole = Span.between(min(day.start for day in days), max(day.end for day in days))
    return note_shortfalls(session, winners, whole)


def _lines(
    contract: ContractRow, members: list[str], horizon: Horizon, periods: Sequence[int]
) -> Iterator[LineRow]:
    price = contract.availability_price_per_mwh
    for period in (period for period in periods if horizon.start_of(period) > now()):
        yield new_line(
            horizon,
            "availability",
            payment(contract.mw, horizon.period_hours, price),
            market="flex",
            subject_id=contract.id,
            bid=contract.bid,
            payer_id=contract.tender.opener_id,
            payee_id=contract.aggregator,
            location=f"{contract.grid_id}/contract/{contract.id}",
            meters=members,
            is_named=True,
            portfolio=contract.portfolio,
            promise=contract.promise_on(horizon.day),
            terms=contract.tender.settlement,
            period=period,
            direction=contract.direction,
            ordered_mw=contract.mw,
            price_per_mwh=price,
        )
