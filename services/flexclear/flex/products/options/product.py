"""Options as a product."""

from sqlalchemy.orm import Session

from flexclear.chassis.storage.paging import Window
from flexclear.contracts.common import Page
from flexclear.contracts.flex.clearing import Result
from flexclear.contracts.flex.real_time import Option
from flexclear.flex.calls import days
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.engine.case import FlexCase, GridDay
from flexclear.flex.products.blocks import awards
from flexclear.flex.products.blocks.tables import AwardRow
from flexclear.flex.products.capacity import Claim, Selection
from flexclear.flex.products.interface import Awards, CaseFields, Product, ResultReader, ResultTable
from flexclear.flex.products.options.holdings import holdings


def _list_options(session: Session, reader: ResultReader, window: Window) -> Page[Option]:
    reserved = set(session.scalars(reader.visible(AwardRow).where(AwardRow.reserved_mw > 0)))
    first = days.first_period(session, reader.call.schedule, reader.call.created_at)
    held = holdings(session, reader.call.schedule)
    return window.of_list([holding.view(first) for holding in held if holding.award in reserved])


class Options(Product):
    """An option is offered as a block with a fee, and so has no bids or tables of its own.

    A call that takes no bids is an exercise. Its blocks are what is left of the day's options.
    """

    event_field = "activations"
    result_tables = (
        ResultTable(
            "options",
            Option,
            "What became of each reserved option: an aggregator's own, or all for the DSO.",
            _list_options,
        ),
    )

    def case_fields(self, session: Session, call: CallRow, day: GridDay) -> CaseFields:
        rests = (held.rest(day.horizon.period_count) for held in holdings(session, call.schedule))
        blocks = [block for block in rests if block and block.period >= day.first_period]
        if not call.takes_bids:
            periods = call.mandate["firm_periods"]
            return {"blocks": [block for block in blocks if block.period in periods]}
        return {"held_options": blocks if call.assessment else []}

    def awarded_claims(self, session: Session, call: CallRow, only: Selection) -> list[Claim]:
        return only.summed(session, AwardRow.reserved_mw, AwardRow.call_id == call.id)

    def award(self, session: Session, call: CallRow, case: FlexCase, result: Result) -> Awards:
        if call.takes_bids:
            return Awards()
        bids = {holding.case_id: holding.bid for holding in holdings(session, call.schedule)}
        activated = {activation.block for activation in result.activations}
        exercised = [block for block in case.blocks if block.id in activated]
        rows = list(awards.award_rows(call, exercised, result))
        for row in rows:
            row.reserved_in, row.bid = bids[row.block].call_id, bids[row.block].id
        return awards.store(session, call, rows)
