"""Use cases: the awards that no longer help, once a grid or its calendar has changed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.jobs.jobs import outcome
from flexclear.chassis.outbox.events import announce
from flexclear.chassis.storage import documents
from flexclear.chassis.storage.paging import Window
from flexclear.contracts.common import Page
from flexclear.contracts.flex.api import VersionNumber
from flexclear.contracts.flex.clearing import Need, Result
from flexclear.contracts.flex.grids import AwardsChecked, IdleAward
from flexclear.core.model import Model
from flexclear.flex.calls import days
from flexclear.flex.calls.tables import CallRow, ResultRow
from flexclear.flex.grids import consequences, history
from flexclear.flex.grids.grids import own_version
from flexclear.flex.grids.sites import Locator
from flexclear.flex.grids.tables import VersionRow
from flexclear.flex.products.catalogue import PRODUCTS


class IdleAwards(Model):
    awards: list[IdleAward]


@dataclass(frozen=True)
class Purchase:
    """These are one call's awards for the periods to come, where they lie in a version."""

    awards: list[IdleAward]
    """Each has the reason `place_gone` until it is judged."""
    congested_periods: set[int]
    """The call was to relieve these. An award in another period was not bought for relief."""
    later_calls: set[str]
    """This call and those that were published after it had bought nothing when it was cleared."""

    def idle(self, needs: Sequence[Need]) -> Iterator[IdleAward]:
        """Yield the awards that meet none of the needs that the day would have without them."""
        helping: dict[tuple[int, str], set[int]] = {}
        for need in needs:
            helping.setdefault((need.period, need.direction), set()).update(need.buses)
        congested = {need.period for need in needs}
        for award in self.awards:
            if award.bus is None:
                yield award
            elif award.period not in self.congested_periods:
                continue
            elif award.bus not in helping.get((award.period, award.direction), ()):
                reason = "no_effect" if award.period in congested else "no_congestion"
                yield award.model_copy(update={"reason": reason})


def calls_to_check(session: Session, version: VersionRow) -> list[str]:
    query = consequences.published_calls(session, version).order_by(CallRow.id)
    return [
        call.id
        for call in session.scalars(query).all()
        if _first_period(session, call) <= call.schedule.horizon.period_count
    ]


def purchase_of(session: Session, call: CallRow, locator: Locator) -> Purchase:
    first, published = _first_period(session, call), session.get_one(ResultRow, call.id)
    awards = [
        IdleAward(
            day=call.schedule.day,
            call_id=call.id,
            aggregator=place.aggregator,
            bid=bid,
            period=place.period,
            direction=place.direction,
            mw=mw,
            bus=locator.bus(place.site, version),
            connection=place.site if isinstance(place.site, str) else None,
            reason="place_gone",
        )
        for product in PRODUCTS
        for bid, place, version, mw in product.orders(session, call)
        if place.period >= first
    ]
    congestions = documents.load(session, published.document, Result).congestions
    periods = {need["period"] for need in call.needs} | {row.period for row in congestions}
    later = days.call_ids_of(call.schedule).join(ResultRow)
    later = later.where(ResultRow.created_at >= published.created_at)
    return Purchase(awards, periods, set(session.scalars(later)))


def publish(session: Session, version_id: str, job_id: str | None, idle: list[IdleAward]) -> None:
    """Store what a check has found, unless a later change has started another."""
    version = session.get_one(VersionRow, version_id, with_for_update=True)
    if version.job_id != job_id:
        return
    version.idle_awards = documents.store(session, IdleAwards(awards=idle))
    idle_days = sorted({award.day for award in idle})
    checked = AwardsChecked(version=version.number, idle_awards=len(idle), days=idle_days)
    announce(session, version.grid.dso_id, "awards.checked", version.grid_id, checked)


def list_idle_awards(
    session: Session, dso: Caller, grid_id: str, number: VersionNumber, window: Window
) -> Page[IdleAward]:
    """The awards on a version's days that no longer help, as of its last change or outage."""
    version = own_version(session, dso, grid_id, number)
    if version.job is None:
        return window.of_list([])
    missing = "the awards could not be checked"
    found = outcome(session, version.idle_awards, IdleAwards, version.job, missing)
    replaced_on = history.successor_day(session, version)
    return window.of_list([award for award in found.awards if award.day < replaced_on])


def _first_period(session: Session, call: CallRow) -> int:
    return days.first_period(session, call.schedule, call.created_at)
