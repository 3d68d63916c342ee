"""A purchase as the result that is published, before it is verified."""

from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal

import numpy as np

from flexclear.contracts.common import FLEXCLEAR_VERSION, SolverReport
from flexclear.contracts.flex.tender_clearing import (
    TENDER_REASONS,
    StateFinding,
    TenderAward,
    TenderBid,
    TenderReason,
    TenderResult,
    WindowOutcome,
)
from flexclear.contracts.verification import UNVERIFIED
from flexclear.core.optimisation.solver import solver_options, solver_version
from flexclear.flex.engine.tenders.case import TenderCase
from flexclear.flex.engine.tenders.plans import DECIMALS, WindowPlan
from flexclear.flex.engine.tenders.reasons import reasons_for_losing
from flexclear.flex.engine.tenders.search import Purchase


def draft_result(
    case: TenderCase, purchase: Purchase, barred: Mapping[str, TenderReason]
) -> TenderResult:
    plans, reasons = purchase.plans, dict(barred)
    for plan in plans:
        reasons.update(reasons_for_losing(plan, purchase))
    won = {award.bid: award for plan in plans for award in plan.awards}
    windows = [_totals(plan) for plan in plans]
    availability = _total(window.availability_cost for window in windows)
    use = _total(window.expected_use_cost for window in windows)
    options = case.options
    return TenderResult(
        status="cleared" if all(plan.is_met for plan in plans) else "partial",
        cost=availability + use,
        availability_cost=availability,
        expected_use_cost=use,
        awards=[won.get(bid.id) or _lost(bid, reasons[bid.id]) for bid in case.bids],
        windows=windows,
        states=[finding for plan in plans for finding in _findings(plan)],
        input_hash=case.input_hash,
        solver=SolverReport(
            name=solver_version(),
            options=solver_options(options.gap) | {"time_limit": options.time_limit_seconds},
            gap=purchase.gap,
            rounds=purchase.rounds,
            converged=purchase.converged,
            flexclear_version=FLEXCLEAR_VERSION,
        ),
        verification=UNVERIFIED,
    )


def _total(amounts: Iterable[Decimal]) -> Decimal:
    return sum(amounts, Decimal(0))


def _lost(bid: TenderBid, reason: TenderReason) -> TenderAward:
    return TenderAward(
        bid=bid.id,
        window=bid.window,
        mw=0.0,
        availability_amount=Decimal(0),
        expected_use_mwh=0.0,
        expected_use_amount=Decimal(0),
        reason=reason,
        explanation=TENDER_REASONS[reason],
    )


def _totals(plan: WindowPlan) -> WindowOutcome:
    need, awards = plan.lots.need, plan.awards
    return WindowOutcome(
        window=need.window.id,
        hours=need.paid_hours,
        quantity_mw=need.window.quantity_mw,
        awarded_mw=round(sum(award.mw for award in awards), DECIMALS),
        missing_mw=round(float(plan.missing_mw.max()), DECIMALS),
        expected_use_mwh=round(sum(award.expected_use_mwh for award in awards), DECIMALS),
        missing_mwh=round(float(plan.missing_mw @ need.hours), DECIMALS),
        availability_cost=_total(award.availability_amount for award in awards),
        expected_use_cost=_total(award.expected_use_amount for award in awards),
    )


def _findings(plan: WindowPlan) -> Iterator[StateFinding]:
    """The winners at one place share its dispatch as they share its peak, or else its awards."""
    lots = plan.lots
    place_of = {bid.id: lots.place[lot] for lot, bids in enumerate(lots.bids) for bid in bids}
    places = np.array([place_of[award.bid] for award in plan.awards], np.intp)
    mw = np.array([award.use_mw[0] if lots.needs_relief else award.mw for award in plan.awards])
    at_place = np.bincount(places, mw, len(lots.places))[places]
    shares = mw / np.where(at_place > 0, at_place, 1.0)
    for state, dispatch_mw, flow in zip(lots.states, plan.dispatch_mw, plan.flows, strict=True):
        by_award = np.minimum((shares * dispatch_mw[places]).round(DECIMALS), mw).tolist()
        dispatch = {award.bid: part for award, part in zip(plan.awards, by_award, strict=True)}
        yield StateFinding(
            state=state.source.state,
            window=state.source.window,
            contingency=state.source.fault.name if state.source.fault else None,
            purpose="relief" if lots.needs_relief else "no_harm",
            before=state.violations(state.before),
            dispatch={bid: dispatch[bid] for bid in sorted(dispatch) if dispatch[bid]},
            remaining=state.violations(flow),
            unsupplied_mw=state.unsupplied_mw(),
        )
