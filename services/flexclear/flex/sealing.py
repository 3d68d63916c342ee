"""Everything that a call is cleared on, sealed into one document."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.jobs import jobs
from flexclear.chassis.markets.lifecycle import Lifecycle
from flexclear.chassis.storage import documents
from flexclear.chassis.tables import JobRow
from flexclear.contracts.flex.clearing import ClearingOptions, Mandate
from flexclear.contracts.registry import Role
from flexclear.flex import days, options, resources
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.engine.instance.uncertainty import Uncertainty
from flexclear.flex.tables import BidRow, CallRow, ProfileBidRow

CLEAR = "flex.clear"


def _gather(session: Session, call: CallRow) -> FlexCase:
    """Done again, it keeps the bids and renews the rest."""
    schedule = call.schedule
    call.revision = days.revision(session, schedule)  # first, so that it is never too new
    first = max(call.first_period, days.first_period(session, schedule, call.created_at))
    day = days.grid_day(session, schedule, first)
    rests = (held.rest(day.horizon.period_count) for held in options.holdings(session, schedule))
    held = [block for block in rests if block and block.period >= first]
    mandate = Mandate(kind=call.kind, **call.mandate)
    if call.kind == "exercise":
        blocks, held = [block for block in held if block.period in (mandate.firm_periods or ())], []
    else:
        blocks = [b.as_block() for b in session.scalars(select(BidRow).filter_by(call_id=call.id))]
    profiles = session.scalars(select(ProfileBidRow).filter_by(call_id=call.id)).all()
    scenarios = call.assessment.uncertainty if call.assessment else None
    if call.closed_at is None:
        call.meters = resources.meters(session, schedule.grid_id, blocks, profiles)
    return FlexCase(
        **dict(day),
        **dict(mandate),
        blocks=blocks,
        profiles=[row.as_profile(in_case=True) for row in profiles],
        held_options=held if scenarios else [],
        uncertainty=documents.load(session, scenarios, Uncertainty) if scenarios else None,
        options=ClearingOptions(**call.options),
    )


def _enqueue(session: Session, call: CallRow) -> JobRow:
    queue = jobs.Queue.GENERAL if call.kind == "day_ahead" else jobs.Queue.REAL_TIME
    result_url = f"/v1/flex/calls/{call.id}/result"
    return jobs.enqueue(session, CLEAR, call.id, call.schedule.grid.dso_id, result_url, queue)


CALLS = Lifecycle("flex", "call", CallRow, [Role.AGGREGATOR], _gather, _enqueue)
