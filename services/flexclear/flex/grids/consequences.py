"""What follows from a new version, table or outage for calls, awards and resources."""

from datetime import date, timedelta

from sqlalchemy import Select, select
from sqlalchemy.orm import Session

from flexclear.chassis.jobs.jobs import enqueue
from flexclear.chassis.resources.tables import ResourceRow
from flexclear.core.errors import quote
from flexclear.flex.calls import needs
from flexclear.flex.calls.tables import CallRow, ResultRow
from flexclear.flex.grids import history
from flexclear.flex.grids.sites import Locator
from flexclear.flex.grids.tables import ScheduleRow, VersionRow

CHECK_AWARDS = "flex.check_awards"

_MOST_NAMED = 5


def follow_change(
    session: Session, grid_id: str, first_day: date, last_day: date = date.max
) -> None:
    """Have workers find the needs of these days' open calls again, and check their awards."""
    calls = _calls(grid_id, first_day, last_day)
    for call in session.scalars(calls.where(CallRow.is_open())).all():
        needs.refresh(session, call)
    for version in history.timeline(session, grid_id, first_day):
        published = published_calls(session, version)
        if session.scalar(published.where(ScheduleRow.day.between(first_day, last_day)).limit(1)):
            url = f"/v1/flex/grids/{grid_id}/versions/{version.number}/idle-awards"
            version.job = enqueue(session, CHECK_AWARDS, version.id, version.grid.dso_id, url)
            version.idle_awards = None
            session.flush()


def published_calls(session: Session, version: VersionRow) -> Select[CallRow]:
    """Select the calls with a result on the days on which a version holds."""
    calls = _calls(version.grid_id, version.valid_from, date.max).join(ResultRow)
    return calls.where(ScheduleRow.day < history.successor_day(session, version))


def days_around(first: date, last: date) -> tuple[date, date]:
    """Return the first and last local day that these days of UTC can touch, in any zone."""
    return first - timedelta(days=1), last + timedelta(days=1)


def resource_warnings(session: Session, version: VersionRow) -> list[str]:
    """Name the resources whose bus or connection a version does not have."""
    locator = Locator(session, version.grid_id, version.number)
    on_grid = select(ResourceRow).filter_by(grid_id=version.grid_id)
    standing = on_grid.where(ResourceRow.current()).order_by(ResourceRow.id)
    lost = [
        f"{quote(row.name)} of {row.aggregator_id}"
        for row in session.scalars(standing).all()
        if locator.bus(row.site, row.version) is None
    ]
    if not lost:
        return []
    return [
        f"Version {version.number} lacks the bus or connection of {len(lost):,} of the resources, "
        f"which have no effect on its days: {first_few(lost)}."
    ]


def first_few(names: list[str]) -> str:
    return ", ".join(names[:_MOST_NAMED]) + (" and others" if names[_MOST_NAMED:] else "")


def _calls(grid_id: str, first_day: date, last_day: date) -> Select[CallRow]:
    within = ScheduleRow.grid_id == grid_id, ScheduleRow.day.between(first_day, last_day)
    return select(CallRow).join(ScheduleRow).where(*within, ~CallRow.cancelled)
