"""Raising and clearing alarms, and the use cases with which a DSO deals with them."""

from collections.abc import Collection, Iterable
from datetime import date
from typing import Literal

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.access.visible import owned_by
from flexclear.chassis.outbox.events import announce
from flexclear.chassis.storage.clock import now
from flexclear.chassis.storage.database import new_id
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.storage.rows import added, view_as
from flexclear.contracts.common import Id, Page
from flexclear.contracts.flex.alarms import Alarm, AlarmKind, AlarmNote, AlarmStatus
from flexclear.flex.calls import days
from flexclear.flex.grids.tables import GridRow
from flexclear.flex.programmes.tables import AlarmRow, ProgrammeRow

ALARMS = owned_by("alarm", GridRow.dso_id, view_as(Alarm), AlarmRow.programme, ProgrammeRow.grid)


class Panel:
    """A panel has the alarms of one day, which must be locked. Use it last in a transaction."""

    def __init__(self, session: Session, programme: ProgrammeRow, day: date) -> None:
        self._session, self._programme, self._day = session, programme, day
        own = select(AlarmRow).filter_by(programme_id=programme.id, day=day)
        self._rows = list(session.scalars(own.where(AlarmRow.status != "cleared")))

    def standing(self, kind: AlarmKind) -> list[AlarmRow]:
        """Return the alarms that are open, and those that the DSO has closed."""
        return [row for row in self._rows if row.kind == kind and row.status != "cleared"]

    def raise_once(
        self,
        kind: AlarmKind,
        cause: str,
        message: str,
        periods: Iterable[int] = (),
        subject_id: str | None = None,
    ) -> None:
        """Raise an alarm, unless one for the same cause is open or has been closed."""
        if any(row.cause == cause for row in self.standing(kind)):
            return
        place = {"id": new_id("alarm"), "programme": self._programme, "day": self._day}
        what = {"kind": kind, "cause": cause, "periods": sorted(periods), "subject_id": subject_id}
        self._rows.append(row := added(self._session, AlarmRow(**place, **what, message=message)))
        _tell(self._session, row, "alarm.raised")

    def clear_all_but(self, kind: AlarmKind, causes: Collection[str]) -> None:
        """Clear the open alarms of a kind whose causes are gone."""
        for row in self.standing(kind):
            if row.status == "open" and row.cause not in causes:
                end(self._session, row, "cleared")


def end(session: Session, row: AlarmRow, status: AlarmStatus) -> None:
    row.status, row.ended_at = status, now()
    _tell(session, row, f"alarm.{status}")


def list_alarms(
    session: Session,
    dso: Caller,
    window: Window,
    programme_id: Id | None = None,
    status: Literal[AlarmStatus, "all"] = "open",
) -> Page[Alarm]:
    """By default, those of all the caller's programmes that still need a person."""
    only = [AlarmRow.programme_id == programme_id] if programme_id else []
    only += [] if status == "all" else [AlarmRow.status == status]
    return ALARMS.page(session, dso, window, *only)


def close_alarm(session: Session, dso: Caller, alarm_id: str, said: AlarmNote) -> Alarm:
    """Takes it off the list. The same cause raises no other alarm."""
    row = ALARMS.find(session, dso, alarm_id)
    days.lock_date(session, row.programme.grid_id, row.day)
    session.refresh(row)
    if row.status == "open":
        row.note = said.note
        end(session, row, "closed")
    return ALARMS.view(row)


def _tell(session: Session, row: AlarmRow, kind: str) -> None:
    announce(session, row.programme.grid.dso_id, kind, row.id, ALARMS.view(row))
