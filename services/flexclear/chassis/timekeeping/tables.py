"""The tables of a rehearsal's clock and of appointments."""

from datetime import datetime

from sqlalchemy import BigInteger
from sqlalchemy.orm import Mapped, mapped_column

from flexclear.chassis.storage.database import Base


class RehearsalRow(Base):
    """A rehearsal platform has one such row from its first migration on, and a real one none."""

    __tablename__ = "rehearsal"

    started_at: Mapped[datetime] = mapped_column(primary_key=True)
    now: Mapped[datetime]
    moving_to: Mapped[datetime | None]
    turn: Mapped[int] = mapped_column(BigInteger, default=0)
    """This counts up whenever something may have changed that a watcher should look at."""
    last_job_id: Mapped[str | None]
    """This job and all before it had ended when the turn began."""


class AppointmentRow(Base):
    """Something is to be done at a time of the market's clock."""

    __tablename__ = "appointments"

    subject_id: Mapped[str] = mapped_column(primary_key=True)
    due_at: Mapped[datetime]
    looks_again_at: Mapped[datetime | None]
    """The subject of such a row is a *watcher*, which also looks for changes at this real time."""
    turn: Mapped[int] = mapped_column(BigInteger, default=0)
    """The watcher last looked in this turn of a rehearsal."""
