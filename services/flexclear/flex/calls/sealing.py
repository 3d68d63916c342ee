"""Everything that a call is cleared on, sealed into one document."""

from collections import defaultdict

from pydantic import BaseModel
from sqlalchemy.orm import Session

from flexclear.chassis.markets.lifecycle import Lifecycle
from flexclear.contracts.flex.clearing import ClearingOptions
from flexclear.contracts.flex.spending import Spending
from flexclear.contracts.registry import Role
from flexclear.flex.assessments.links import stored_uncertainty
from flexclear.flex.calls import day_state, spending, staleness
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.products.catalogue import PRODUCTS
from flexclear.flex.real_time.actual_faults import without_contingencies
from flexclear.flex.resources.metering import meters_at_gate


def _gather(session: Session, call: CallRow) -> FlexCase:
    """Collect a call's case. A second time, the bids are the same and the day is renewed."""
    call.revision = day_state.revision(session, call.schedule)  # first, so it is never too new
    if call.closed_at is None:
        newer = staleness.newer_schedule(session, call)
        call.newer_schedule_id = newer.id if newer else None
        call.meters = meters_at_gate(session, call)
    locator = day_state.locator_of(session, call.schedule)
    call.cleared_version = locator.version
    day = day_state.call_day(session, call, locator)
    spending.note_budget_left(session, call)
    mandate = call.stated_mandate
    if call.kind == "exercise":
        # Options are used for real congestion only, and their money was set aside with them.
        day = without_contingencies(day)
        mandate = mandate.model_copy(update={"spending": Spending()})
    if call.assessment is None and not day.has_faults:
        mandate = mandate.model_copy(update={"option_periods": []})  # They served only faults.
    bids: dict[str, list[BaseModel]] = defaultdict(list)
    for product in PRODUCTS:
        for name, more in product.case_fields(session, call, day, locator).items():
            bids[name] += more
    return FlexCase(
        **dict(day) | {"grid": locator.with_isolated_buses(day.grid)},
        **dict(mandate),
        **bids,
        uncertainty=stored_uncertainty(session, call.assessment, locator.version),
        options=ClearingOptions(**call.options),
    )


CALLS = Lifecycle("flex", "call", CallRow, [Role.AGGREGATOR], _gather)
