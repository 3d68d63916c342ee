"""Everything that a call is cleared on, sealed into one document."""

from collections import defaultdict
from datetime import timedelta

from pydantic import BaseModel
from sqlalchemy import select, update
from sqlalchemy.orm import Session

from flexclear.chassis.markets.lifecycle import Lifecycle
from flexclear.chassis.metering.reminders import Offered, offered_in
from flexclear.chassis.outbox.events import announce
from flexclear.chassis.resources.holds import narrow_pools
from flexclear.chassis.resources.locks import lock_aggregators
from flexclear.chassis.resources.shortfalls import cut_bids
from flexclear.chassis.resources.tables import GRID_MARKET, HoldRow
from flexclear.chassis.settlement.spans import Span
from flexclear.chassis.storage.clock import now
from flexclear.chassis.tables import JobRow
from flexclear.contracts.flex.clearing import ClearingOptions
from flexclear.contracts.flex.spending import Spending
from flexclear.contracts.registry import UNFINISHED, Role
from flexclear.contracts.resources import BidsCut
from flexclear.flex.assessments.links import stored_uncertainty
from flexclear.flex.calls import day_state, days, run_limits, spending, staleness
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.contracts import bidding as contracts
from flexclear.flex.contracts import limits as contract_limits
from flexclear.flex.contracts.tables import ContractRow
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.products.catalogue import INTAKES, PRODUCTS
from flexclear.flex.real_time.actual_faults import without_contingencies
from flexclear.flex.resources.metering import meters_at_gate
from flexclear.flex.standing_offers import bidding as standing

_LONGEST_TURN = timedelta(seconds=20)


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
    limits = run_limits.limits_of(session, call)
    contract_limits.add_limits(session, call, limits)
    for product in PRODUCTS:
        for name, more in product.case_fields(session, call, day, locator).items():
            bids[name] += (limits.named_in(product, bid) for bid in more)
    grid = locator.with_isolated_buses(day.grid)
    return FlexCase(
        **dict(day) | {"grid": grid, "portfolios": locator.portfolios()},
        **dict(mandate),
        **bids,
        resources=limits.resources,
        earlier_runs=limits.earlier_runs,
        uncertainty=stored_uncertainty(session, call.assessment, locator.version),
        options=ClearingOptions(**call.options),
    )


class Calls(Lifecycle[CallRow]):
    """At a call's gate, standing offers and contracts bid with what they have left."""

    def lock_gate(self, session: Session, row: CallRow) -> CallRow:
        if row.closed_at is None:
            lock_aggregators(session, standing.bidders(session, row))
        return super().lock_gate(session, row)

    def waits_its_turn(self, session: Session, row: CallRow) -> bool:
        """A programme's call lets the day's other one clear first, which frees standing offers."""
        if row.programme_id is None or now() >= row.gate_at + _LONGEST_TURN:
            return False
        clearing = days.call_ids_of(row.schedule).join(CallRow.job)
        return bool(session.scalar(clearing.where(JobRow.status.in_(UNFINISHED)).limit(1)))

    def offered(self, session: Session, row: CallRow) -> list[Offered]:
        """Standing offers and contracts count too, but only periods with a need."""
        venue, day = self.venue(row), row.schedule.day
        drafts = (
            draft.hold
            for bidder in standing.bidders(session, row)
            for draft in standing.drafts_of(session, venue, row, bidder)
        )
        on_grid = select(ContractRow.id).filter_by(grid_id=row.schedule.grid_id)
        offers = [
            *super().offered(session, row),
            *offered_in(session, HoldRow.subject_id.in_(on_grid), HoldRow.day == day),
            *(
                Offered(hold.aggregator, hold.pool.members, Span.of(venue.horizon, hold.period))
                for hold in drafts
                if hold
            ),
        ]
        needed = {Span.of(venue.horizon, need["period"]) for need in row.needs}
        return [offer for offer in offers if any(offer.span.overlap(span) for span in needed)]

    def seal(self, session: Session, row: CallRow) -> None:
        is_first = row.closed_at is None and row.takes_bids
        placed = standing.place_bids(session, self.venue(row), row) if is_first else {}
        if is_first:
            contracts.place_bids(session, self.venue(row), row)
        super().seal(session, row)
        for aggregator, summary in sorted(placed.items()):
            announce(session, aggregator, "standing_offers.placed", row.id, summary)

    def cut_at_gate(self, session: Session, row: CallRow) -> dict[str, BidsCut]:
        venue, locator = self.venue(row), day_state.locator_of(session, row.schedule)
        cuts = cut_bids(session, venue, self.cuts)
        narrowed = narrow_pools(
            session, venue, lambda member: locator.bus(member.site, member.version) is not None
        )
        for table in (intake.table for intake in INTAKES):
            for before, after in narrowed.items():
                session.execute(
                    update(table).filter_by(call_id=row.id, pool_id=before).values(pool_id=after)
                )
        return cuts


_CUTS = {intake.noun: intake.cut for intake in INTAKES}
CALLS = Calls(GRID_MARKET, "call", CallRow, [Role.AGGREGATOR], _gather, _CUTS)
