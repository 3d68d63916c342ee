"""Publishing a result: its awards, their settlement lines, and who is told."""

from collections import defaultdict
from collections.abc import Mapping

from pydantic import BaseModel
from sqlalchemy.orm import Session

from flexclear.chassis.forwarding.tables import LegRow
from flexclear.chassis.outbox.events import announce
from flexclear.chassis.settlement.lines import open_lines
from flexclear.chassis.storage import documents
from flexclear.chassis.storage.rows import added
from flexclear.contracts.flex.clearing import FullResult, GridDetail, Result
from flexclear.contracts.flex.events import ActivationsOrdered, AwardsPublished, ResultPublished
from flexclear.flex.calls import day_state, days
from flexclear.flex.calls.sealing import CALLS
from flexclear.flex.calls.tables import CallRow, ResultRow
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.forwarding.sales import SOURCE
from flexclear.flex.products.catalogue import PRODUCTS
from flexclear.flex.products.interface import Awards, BidOutcome, Product
from flexclear.flex.real_time import updates


def publish(session: Session, call_id: str, case: FlexCase, full: FullResult) -> None:
    """Publish a result. If the day has moved on since the sealing, clear the call again instead."""
    call = session.get_one(CallRow, call_id)
    days.lock_day(session, call.schedule)
    if call.revision != day_state.revision(session, call.schedule):
        CALLS.seal(session, call)
        return
    result = documents.store(session, documents.part_of(full, Result))
    detail = documents.store(session, documents.part_of(full, GridDetail))
    added(session, ResultRow(call_id=call_id, document=result, grid_detail=detail))
    awarded = {product: product.award(session, call, case, full) for product in PRODUCTS}

    def leftovers(aggregator: str) -> list[LegRow]:
        return [leg for awards in awarded.values() for leg in awards.leftovers(aggregator)]

    SOURCE.start(session, call_id, leftovers)
    changes = open_lines(session, [line for awards in awarded.values() for line in awards.lines])
    summary = ResultPublished(status=full.status, cost=full.cost)
    announce(session, call.grid.dso_id, "result.published", call_id, summary)
    _tell_aggregators(session, call, awarded)
    changes.announce(session)
    if call.kind == "exercise":
        updates.conclude(session, call, full)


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
            ordered = ActivationsOrdered(
                kind=call.kind, horizon=call.schedule.horizon, **to_deliver
            )
            announce(session, aggregator, "activations.ordered", call.id, ordered)
