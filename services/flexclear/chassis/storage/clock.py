"""The market clock, which is the system's except on a rehearsal platform.

A rehearsal keeps its time in the database. Each transaction reads that once, at its start.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC, datetime

_REHEARSED = ContextVar[datetime | None]("rehearsed time", default=None)


def now() -> datetime:
    """Return the market's time, by which gates close and days pass. Ask within a transaction."""
    return _REHEARSED.get() or system_now()


def system_now() -> datetime:
    """Return the real time, which leases, timeouts and the audit trail go by."""
    return datetime.now(UTC)


def is_rehearsal() -> bool:
    return _REHEARSED.get() is not None


@contextmanager
def showing(rehearsed: datetime | None) -> Iterator[None]:
    """Let the clock show a rehearsal's time, or the system's if none is given."""
    token = _REHEARSED.set(rehearsed)
    try:
        yield
    finally:
        _REHEARSED.reset(token)
