"""Long writing in short transactions, so that bids need not wait for it."""

import time
from collections.abc import Callable, Iterable
from itertools import islice
from typing import TypeVar

from sqlalchemy.orm import Session

from flexclear.chassis.storage.database import Database

ItemT = TypeVar("ItemT")

_SQLITE_SECONDS, _POSTGRESQL_SECONDS = 0.008, 0.1
"""A transaction should last about so long. On SQLite, every other writer waits for it."""
_REST_SECONDS = 0.011
"""A writer that has waited for one such transaction tries SQLite's lock again within 10 ms."""
_LEAST_ITEMS = 4
"""However slow the disk is, a transaction does so much."""


class Pace:
    """This learns how many items fit into one transaction, and leaves the database to others."""

    def __init__(self, database: Database, least_items: int = _LEAST_ITEMS) -> None:
        self._database, self._least, self._count = database, least_items, float(least_items)
        is_sqlite = database.engine.dialect.name == "sqlite"
        self._aim = _SQLITE_SECONDS if is_sqlite else _POSTGRESQL_SECONDS
        self._rest, self._free_since = _REST_SECONDS * is_sqlite, 0.0

    def write(self, items: Iterable[ItemT], act: Callable[[Session, list[ItemT]], None]) -> None:
        remaining = iter(items)
        while batch := list(islice(remaining, round(self._count))):
            time.sleep(max(self._free_since + self._rest - time.monotonic(), 0.0))
            with self._database.writing() as session:
                session.connection()  # The wait for the lock is not this transaction's time.
                began = time.monotonic()
                act(session, batch)
            self._free_since = time.monotonic()
            if len(batch) == round(self._count):
                factor = min(max(self._aim / (self._free_since - began), 0.8), 1.25)
                self._count = max(self._count * factor, self._least)
