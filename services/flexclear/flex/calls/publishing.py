"""Publishing a result: its awards, their settlement lines, and who is told."""

from collections import defaultdict
from collections.abc import Mapping

from pydantic import BaseModel
from sqlalchemy.orm import Session

from flexclear.chassis.forwarding.tables import LegRow
from flexclear.chassis.outbox.events import announce
from flexclear.chassis.resources.awards import hold_awards, holds_of
from flexclear.chassis.resources.holds import Hold
from flexclear.chassis.resources.shortfalls import tell_of_shortfalls
from flexclear.chassis.settlement.lines import open_lines
from flexclear.chassis.storage import documents
from flexclear.chassis.storage.rows import added
from flexclear.contracts.flex.clearing import FullResult, GridDetail, Result
from flexclear.contracts.flex.events import (
    ActivationsOrdered,
    ApprovalAtStake,
    AwardsPublished,
    ResultPublished,
)
from flexclear.flex.calls import day_state, days
from flexclear.flex.calls.sealing import CALLS
from flexclear.flex.calls.tables import CallRow, ResultRow
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.forwarding.sales import SOURCE
from flexclear.flex.products.catalogue import PRODUCTS
from flexclear.flex.products.interface import Awards, BidOutcome, Product
from flexclear.flex.programmes import budgets
from flexclear.flex.real_time import updates

_HALF_A_CENT = 0.005


def publish(
    session: Session,
    call_id: str,
    case: FlexCase,
    full: FullResult,
    for_faults: updates.FaultNeeds,
) -> None:
    """Publish a result, or keep it for the DSO's approval.

    If the day has moved on since the sealing, clear the call again instead. An exercise comes with
    the needs that are left `for_faults`.
    """
    call = session.get_one(CallRow, call_id)
    days.lock_day(session, call.schedule)
    budgets.lock_budget(session, call)
    most_cost = round(full.most_cost(case.horizon.period_hours), 6)
    has_moved_on = call.revision != day_state.revision(session, call.schedule)
    if has_moved_on or _breaks_programme(session, call, case, most_cost):
        CALLS.seal(session, call)
        return
    call.most_cost = most_cost
    limit = case.spending.approval_above
    if limit is not None and most_cost > max(limit, call.approved_cost or 0.0) + _HALF_A_CENT:
        call.approval, (call.proposal, call.proposal_detail) = "pending", _stored(session, full)
        stake = ApprovalAtStake(most_cost=most_cost, input_hash=full.input_hash)
        announce(session, call.grid.dso_id, "result.awaiting_approval", call_id, stake)
        return
    bind(session, call, case, full)
    if call.kind == "exercise":
        updates.conclude(session, call, full, for_faults)


def bind(session: Session, call: CallRow, case: FlexCase, full: FullResult) -> None:
    """Make a result binding, with its awards, lines and events. The day must be locked."""
    call_id, (result, detail) = call.id, _stored(session, full)
    added(session, ResultRow(call_id=call_id, document=result, grid_detail=detail))
    awarded = {product: product.award(session, call, case, full) for product in PRODUCTS}

    def leftovers(aggregator: str) -> list[LegRow]:
        return [leg for awards in awarded.values() for leg in awards.leftovers(aggregator)]

    SOURCE.start(session, call_id, leftovers)
    changes = open_lines(session, [line for awards in awarded.values() for line in awards.lines])
    held: dict[str, list[Hold]] = defaultdict(list)
    for product, awards in awarded.items():
        held[product.kind] += [*holds_of(awards.lines), *awards.kept]
    short = hold_awards(session, CALLS.venue(call), held)
    summary = ResultPublished(status=full.status, cost=full.cost)
    announce(session, call.grid.dso_id, "result.published", call_id, summary)
    _tell_aggregators(session, call, awarded)
    tell_of_shortfalls(session, short)
    changes.announce(session)


def _breaks_programme(session: Session, call: CallRow, case: FlexCase, most_cost: float) -> bool:
    """Tell whether a period has begun since the sealing, or another day has spent the money."""
    if call.programme_id is None:
        return False
    if case.first_period < call.first_to_order:
        return True
    if (sealed := case.spending.budget) is None:  # An exercise spends what was set aside for it.
        return False
    return budgets.left_for(session, call) < min(most_cost - _HALF_A_CENT, sealed)


def _stored(session: Session, full: FullResult) -> tuple[str, str]:
    result = documents.store(session, documents.part_of(full, Result))
    return result, documents.store(session, documents.part_of(full, GridDetail))


def _tell_aggregators(session: Session, call: CallRow, awarded: Mapping[Product, Awards]) -> None:
    outcomes: dict[str, list[BidOutcome]] = defaultdict(list)
    orders: dict[str, dict[str, list[BaseModel]]] = defaultdict(lambda: defaultdict(list))
    for product, awards in awarded.items():
        for outcome in awards.outcomes:
            outcomes[outcome.aggregator].append(outcome)
            if outcome.order:
                orders[outcome.aggregator][product.event_field].append(outcome.order)
    for aggregator, bids in sorted(outcomes.items()):
        if call.takes_bids:
            totals = AwardsPublished(
                activated=sum(bid.order is not None for bid in bids),
                reserved=sum(bid.is_reserved for bid in bids),
                amount=sum(bid.amount for bid in bids),
            )
            announce(session, aggregator, "awards.published", call.id, totals)
        if to_deliver := orders.get(aggregator):
            horizon = call.schedule.horizon
            ordered = ActivationsOrdered(kind=call.kind, horizon=horizon, **to_deliver)
            announce(session, aggregator, "activations.ordered", call.id, ordered)
