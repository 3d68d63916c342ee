"""What the shared metering needs to know of resources and bids on a grid."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from functools import partial

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.markets.lifecycle import locked
from flexclear.chassis.resources import metering
from flexclear.chassis.resources.tables import ResourceRow
from flexclear.chassis.settlement.meters import Resource
from flexclear.core.time import Horizon
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.grids.sites import Locator, location, site_key
from flexclear.flex.grids.tables import ScheduleRow
from flexclear.flex.products.capacity import ROUNDING_MW, Place
from flexclear.flex.products.catalogue import PRODUCTS
from flexclear.flex.resources.views import seen_by


def known(session: Session, caller: Caller) -> list[Resource]:
    return metering.known(session, seen_by(caller), location_of=partial(location_of, session))


def location_of(session: Session, row: ResourceRow) -> str:
    assert row.grid_id is not None
    return location(session, row.grid_id, row.site, row.version)


def sealed(
    session: Session, aggregator: str, first_day: date, last_day: date
) -> Iterator[tuple[str, Horizon, list[int]]]:
    grids = select(ResourceRow.grid_id).filter_by(aggregator_id=aggregator)
    around = ScheduleRow.day.between(first_day, last_day), ScheduleRow.grid_id.in_(grids)
    query = select(CallRow).join(ScheduleRow).where(*around, CallRow.kind != "exercise")
    for call in session.scalars(query.order_by(CallRow.id)).all():
        if locked(session, call, "shared").status not in ("open", "cancelled"):
            for _, site, period, _ in _offered_mw(session, call, aggregator):
                name = location(session, call.schedule.grid_id, site, call.version)
                yield name, call.schedule.horizon, [period]


def meters_at_gate(session: Session, call: CallRow) -> dict[str, dict[str, list[str]]]:
    """Return the resources that deliver the bids that name only a site, by aggregator and site.

    They are the approved ones or, if those no longer cover the bids, all that ever were approved.
    """
    if not (offered := _offered_mw(session, call, None)):
        return {}
    ever_approved, day = defaultdict(list), call.schedule.day
    locator = Locator(session, call.schedule.grid_id, call.version)
    query = select(ResourceRow).filter_by(grid_id=call.schedule.grid_id, was_approved=True)
    for row in session.scalars(query.order_by(ResourceRow.id)).all():
        if row.is_valid_on(day):
            ever_approved[row.aggregator_id, locator.site(row.site, row.version)].append(row)
    meters: dict[str, dict[str, list[str]]] = defaultdict(dict)
    for (aggregator, site, _, direction), mw in offered.items():
        candidates = ever_approved[aggregator, site]
        approved = [row for row in candidates if row.status == "approved"]
        approved_mw = sum(row.limited_mw(direction) for row in approved)
        ids = [row.id for row in (approved if approved_mw > mw - ROUNDING_MW else candidates)]
        key = site_key(site)
        meters[aggregator][key] = max(ids, meters[aggregator].get(key, []), key=len)
    return meters


def _offered_mw(session: Session, call: CallRow, aggregator: str | None) -> dict[Place, float]:
    offered: dict[Place, float] = defaultdict(float)
    for product in PRODUCTS:
        for claim in product.site_claims(session, call, aggregator):
            offered[claim.place] += claim.mw
    return offered
