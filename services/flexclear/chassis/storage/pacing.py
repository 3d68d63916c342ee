"""Long writing in short transactions, so that bids need not wait for it."""

import gc
import math
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import TypeVar

from sqlalchemy.orm import Session

from flexclear.chassis.storage.database import Database

ItemT = TypeVar("ItemT")

_SQLITE_SECONDS, _POSTGRESQL_SECONDS = 0.012, 0.1
"""A transaction should last about so long. On SQLite, every other writer waits for it."""
_TIMES_THE_QUICKEST = 2.5
"""On a slow disk a transaction may last longer, or it would do little else than commit."""
_SQLITE_RETRIES = ((0.008, 0.005), (0.018, 0.010), (0.033, 0.015), (0.053, 0.020), (0.128, 0.025))
"""A writer that has waited for less than so many seconds tries the lock again within so many."""
_SLOWEST_RETRY_SECONDS, _MARGIN_SECONDS = 0.1, 0.001
_LEAST_ITEMS = 4


class Pace:
    """This learns how many items fit into one transaction, and leaves the database to others."""

    def __init__(self, database: Database, least_items: int = _LEAST_ITEMS) -> None:
        self._database, self._least, self._count = database, least_items, float(least_items)
        self._is_sqlite = database.engine.dialect.name == "sqlite"
        self._quickest, self._rest_until = math.inf, 0.0

    def write(self, items: Iterable[ItemT], act: Callable[[Session, list[ItemT]], None]) -> None:
        remaining = iter(items)
        while batch := list(islice(remaining, round(self._count))):
            time.sleep(max(self._rest_until - time.monotonic(), 0.0))
            with _uninterrupted(), self._database.writing() as session:
                session.connection()  # The wait for the lock is not this transaction's time.
                began = time.monotonic()
                act(session, batch)
            seconds = time.monotonic() - began
            if self._is_sqlite:
                self._rest_until = time.monotonic() + _retry_seconds(seconds) + _MARGIN_SECONDS
            if len(batch) == round(self._count):
                self._learn(seconds)

    def _learn(self, seconds: float) -> None:
        self._quickest = min(self._quickest, seconds)
        usual = _SQLITE_SECONDS if self._is_sqlite else _POSTGRESQL_SECONDS
        aim = max(usual, _TIMES_THE_QUICKEST * self._quickest)
        self._count = max(self._count * min(max(aim / seconds, 0.9), 1.25), self._least)


def _retry_seconds(waited: float) -> float:
    return next((pause for most, pause in _SQLITE_RETRIES if waited < most), _SLOWEST_RETRY_SECONDS)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Put off Python's garbage collection, which can take ten times as long as a transaction."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
