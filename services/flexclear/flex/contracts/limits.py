"""A contract's limits on hours and runs, as the sealed case of a call states them."""

from collections import defaultdict
from datetime import timedelta

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.settlement.spans import Span
from flexclear.contracts.flex.clearing import EarlierRun, LimitedResource
from flexclear.contracts.run_limits import MOST_ENERGY_MWH
from flexclear.core.time import Horizon
from flexclear.flex.calls import days
from flexclear.flex.calls.run_limits import CaseLimits
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.contracts.bidding import running_on
from flexclear.flex.contracts.tables import ContractRow
from flexclear.flex.contracts.usage import Usage, usage_of
from flexclear.flex.products.blocks.bids import INTAKE
from flexclear.flex.products.blocks.tables import BidRow
from flexclear.flex.products.catalogue import PRODUCTS
from flexclear.flex.products.interface import Product

_MOST_RUNS, _LONGEST_RUN_MINUTES = 100, 1500
"""No day can hold more, so a case states no more."""


def add_limits(session: Session, call: CallRow, found: CaseLimits) -> None:
    """Limit each contract's bids. Where its resources have limits too, the stricter ones hold."""
    limited = {
        contract.id: contract
        for contract in running_on(session, call.schedule.grid_id, call.schedule.day)
        if contract.max_hours or contract.max_runs or contract.max_run_minutes
    }
    entries = {entry.id: entry for entry in found.resources}
    for contract_id, bids in _bids_by_contract(session, call, set(limited)).items():
        contract, usage = limited[contract_id], usage_of(session, limited[contract_id])
        for entry_id in {found.of_bids.setdefault(bid, contract_id) for bid in bids}:
            if entry_id not in entries:
                entries[entry_id] = LimitedResource(id=entry_id, rest_minutes=0)
                periods = _periods_ordered(usage, call.horizon)
                found.earlier_runs += (EarlierRun(resource=entry_id, period=at) for at in periods)
            entries[entry_id] = _tightened(entries[entry_id], contract, usage, call)
    found.resources = list(entries.values())


def _periods_ordered(usage: Usage, horizon: Horizon) -> list[int]:
    """Return the periods in which a contract runs, counted on into the days before and after."""
    days = (horizon.day + timedelta(days=step) for step in (-1, 0, 1))
    starts = (Span(quarter, 0).start for day in days for quarter in usage.quarters.get(day, ()))
    return sorted(set(map(horizon.period_at, starts)))


def _bids_by_contract(
    session: Session, call: CallRow, contract_ids: set[str]
) -> dict[str, list[tuple[Product, str]]]:
    """Return the blocks of a call, or the options of an exercise, by product and id in the case."""
    if not contract_ids:
        return {}
    of_day = (
        BidRow.call_id.in_(days.call_ids_of(call.schedule)),
        BidRow.contract_id.in_(contract_ids),
    )
    placed = select(BidRow.call_id, BidRow.aggregator, BidRow.id, BidRow.contract_id).where(*of_day)
    owners = {tuple(key): contract_id for *key, contract_id in session.execute(placed)}
    bids = defaultdict(list)
    for product in (product for product in PRODUCTS if product.kind == INTAKE.noun):
        for case_id, hold in product.limited_holds(session, call):
            if contract_id := owners.get((hold.subject_id, hold.aggregator_id, hold.bid)):
                bids[contract_id].append((product, case_id))
    return dict(sorted(bids.items()))


def _tightened(
    entry: LimitedResource, contract: ContractRow, usage: Usage, call: CallRow
) -> LimitedResource:
    """A case knows only a day's energy, so that is lowered to what the season has left."""
    changes: dict[str, float] = {}
    if contract.max_run_minutes:
        longest = min(contract.max_run_minutes, entry.max_run_minutes or _LONGEST_RUN_MINUTES)
        changes["max_run_minutes"] = max(longest, entry.min_run_minutes)
    has_runs = True
    if contract.max_runs:
        runs_left = contract.max_runs - usage.runs(without=call.schedule.day)
        changes["max_runs"] = max(min(runs_left, entry.max_runs or _MOST_RUNS), 1)
        has_runs = runs_left > 0 or usage.reaches(call.horizon)
    if contract.max_hours or not has_runs:
        left_mwh = (
            max((contract.max_hours or 0) * contract.mw - usage.mwh, 0.0) if has_runs else 0.0
        )
        most_mwh = MOST_ENERGY_MWH if entry.daily_energy_mwh is None else entry.daily_energy_mwh
        used = f"used_{contract.direction}_mwh"
        if entry.id == contract.id:
            changes["daily_energy_mwh"] = round(min(left_mwh, most_mwh), 9)
        else:  # The energy is for both directions, so the rest counts as used in this one.
            changes["daily_energy_mwh"] = most_mwh
            changes[used] = max(getattr(entry, used), round(most_mwh - left_mwh, 9))
    return LimitedResource(**dict(entry) | changes)
