"""Use case: telling bidders which of their resources help a call, and how much."""

from collections import defaultdict

from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.resources.tables import ResourceRow
from flexclear.chassis.storage.paging import Window
from flexclear.contracts.common import Page
from flexclear.contracts.flex.api import Effect
from flexclear.contracts.flex.clearing import Need
from flexclear.flex.calls.calls import VISIBLE_CALLS
from flexclear.flex.calls.needs import full_needs
from flexclear.flex.grids.sites import Locator
from flexclear.flex.resources.views import RESOURCES


def list_effects(session: Session, caller: Caller, call_id: str, window: Window) -> Page[Effect]:
    """Where and when approved resources would help: an aggregator's own, or all for the DSO.

    A resource that is not listed for a period has little or no effect in it.
    """
    call = VISIBLE_CALLS.find(session, caller, call_id)
    grid_id, found = call.schedule.grid_id, full_needs(session, call)
    in_needs = Locator(session, grid_id, found.version)
    in_call = Locator(session, grid_id, call.version)
    approved = ResourceRow.grid_id == grid_id, ResourceRow.status == "approved"
    at_bus = defaultdict(list)
    for row in session.scalars(RESOURCES.query(caller).where(*approved).order_by(ResourceRow.id)):
        # A bus that is newer than the call has no number by which a bid could name it.
        if in_call.site(row.site, row.version) is not None:
            at_bus[in_needs.bus(row.site, row.version)].append(row)

    def effect(need: Need, bus: int, row: ResourceRow) -> Effect:
        return Effect(
            resource_id=row.id,
            resource=row.name,
            aggregator=row.aggregator_id,
            connection=row.connection,
            bus=None if row.connection else in_call.bus(row.site, row.version),
            period=need.period,
            direction=need.direction,
            product=need.product,
            effectiveness=need.effectiveness.get(bus),
        )

    cells = [
        (need, bus, row)
        for need in found.needs
        for bus in need.buses
        for row in at_bus.get(bus, ())
        if row.approved_mw(need.direction, call.schedule.day)
    ]
    return window.of_cells(cells, effect)
