"""Everything that a call is cleared on, sealed into one document."""

from collections import defaultdict

from pydantic import BaseModel
from sqlalchemy.orm import Session

from flexclear.chassis.markets.lifecycle import Lifecycle
from flexclear.chassis.storage import documents
from flexclear.contracts.flex.clearing import ClearingOptions, Mandate
from flexclear.contracts.registry import Role
from flexclear.flex.calls import day_state, days
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.engine.uncertainty import Uncertainty
from flexclear.flex.products.catalogue import PRODUCTS
from flexclear.flex.resources.metering import meters_at_gate


def _gather(session: Session, call: CallRow) -> FlexCase:
    """Collect a call's case. A second time, the bids are the same and the day is renewed."""
    schedule = call.schedule
    call.revision = day_state.revision(session, schedule)  # first, so that it is never too new
    first = max(call.first_period, days.first_period(session, schedule, call.created_at))
    day = day_state.grid_day(session, schedule, first)
    bids: dict[str, list[BaseModel]] = defaultdict(list)
    for product in PRODUCTS:
        for name, more in product.case_fields(session, call, day).items():
            bids[name] += more
    if call.closed_at is None:
        call.meters = meters_at_gate(session, call)
    scenarios = call.assessment.uncertainty if call.assessment else None
    return FlexCase(
        **dict(day),
        **dict(Mandate(kind=call.kind, **call.mandate)),
        **bids,
        uncertainty=documents.load(session, scenarios, Uncertainty) if scenarios else None,
        options=ClearingOptions(**call.options),
    )


CALLS = Lifecycle("flex", "call", CallRow, [Role.AGGREGATOR], _gather)
