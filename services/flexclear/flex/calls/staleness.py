"""Which forecast a call goes by, when its day has a newer schedule than the call's own."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.flex.calls.tables import CallRow
from flexclear.flex.grids import lost_forecasts
from flexclear.flex.grids.tables import ScheduleRow


def newer_schedule(session: Session, call: CallRow) -> ScheduleRow | None:
    """Return the last schedule of the day that came after the call's own, and before its gate.

    A call in real time follows an update, so only a schedule that came after the call is newer.
    """
    if call.closed_at is not None or not call.takes_bids:
        return session.get(ScheduleRow, call.newer_schedule_id) if call.newer_schedule_id else None
    own = call.schedule
    since = own if call.kind == "day_ahead" else call
    same_day = select(ScheduleRow).filter_by(grid_id=own.grid_id, day=own.day)
    between = ScheduleRow.created_at >= since.created_at, ScheduleRow.created_at < call.gate_at
    newest_first = session.scalars(same_day.where(*between).order_by(ScheduleRow.id.desc())).all()
    newer = (row for row in newest_first if row.made > since.made)
    return next((row for row in newer if row.horizon_fields == own.horizon_fields), None)


def forecast_of(session: Session, call: CallRow) -> ScheduleRow:
    """Return the schedule whose powers the call clears on."""
    if not call.latest_forecast:
        return call.schedule
    if call.newer_schedule_id:  # the gate is closing, or has closed
        return session.get_one(ScheduleRow, call.newer_schedule_id)
    return newer_schedule(session, call) or call.schedule


def dso_warnings(session: Session, call: CallRow) -> list[str]:
    """Return the warnings for all, and those that name elements which the call's grid lacks."""
    lost = lost_forecasts.warnings(session, forecast_of(session, call), call.cleared_version)
    return [*warnings(session, call), *lost]


def warnings(session: Session, call: CallRow) -> list[str]:
    if call.latest_forecast or not (newer := newer_schedule(session, call)):
        return []
    return [
        f"The forecast is stale: {newer.id} was posted for this day before the gate, at "
        f"{newer.created_at:%Y-%m-%dT%H:%M:%SZ}, and this call keeps to {call.schedule_id}. "
        "A call that is opened with latest_forecast clears on the newest."
    ]
