"""What a grid's outage calendar means for one day."""

from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta

from sqlalchemy import Select, func, select
from sqlalchemy.orm import Session

from flexclear.core.grid.switching import Switching
from flexclear.core.time import Horizon
from flexclear.flex.grids import history
from flexclear.flex.grids.tables import OutageRow


def overlapping(grid_id: str, start: datetime, end: datetime) -> Select[OutageRow]:
    """Select the outages between two instants, cancelled ones too."""
    within = OutageRow.end > start, OutageRow.start < end
    return select(OutageRow).filter_by(grid_id=grid_id).where(*within)


def planned(session: Session, grid_id: str, start: datetime, end: datetime) -> Sequence[OutageRow]:
    standing = overlapping(grid_id, start, end).filter_by(cancelled_at=None)
    return session.scalars(standing.order_by(OutageRow.id)).all()


def revision(session: Session, grid_id: str, horizon: Horizon) -> int:
    """Count the day's outages and their cancellations."""
    changes = func.count(OutageRow.id) + func.count(OutageRow.cancelled_at)
    query = overlapping(grid_id, horizon.start, horizon.end).with_only_columns(changes)
    return session.execute(query).scalar_one()


def index_in(session: Session, outage: OutageRow, version: int) -> int | None:
    """Return the index of an outage's element in a version, or None if it is not there."""
    moved = history.renumbering(session, outage.grid_id, outage.version, version)
    return moved.index(outage.element, outage.index)


def switching(session: Session, grid_id: str, version: int, horizon: Horizon) -> list[Switching]:
    """Return the states that the calendar sets on a day, of which later rows override earlier.

    Where one entry ends and its opposite begins within a period, the element is off in it.
    """
    outages = planned(session, grid_id, horizon.start, horizon.end)
    return [
        Switching(period=period, element=outage.element, index=index, state=outage.state)
        for outage in sorted(outages, key=lambda outage: not is_on(outage.state))
        if (index := index_in(session, outage, version)) is not None
        for period in _periods(outage, horizon)
    ]


def is_on(state: str) -> bool:
    return state in ("closed", "in_service")


def _periods(outage: OutageRow, horizon: Horizon) -> Iterable[int]:
    last = horizon.period_at(outage.end - timedelta(microseconds=1))
    return range(max(horizon.period_at(outage.start), 1), min(last, horizon.period_count) + 1)
