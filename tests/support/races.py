"""Holding a server's transactions still, so that two requests meet the same way in every run.

SQLite has one writer at a time, so there the requests only queue behind the test's transaction.
"""

from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager

from sqlalchemy import text

from flexclear.chassis.settings import Settings
from flexclear.chassis.storage.database import Database, is_postgresql, serialise
from tests.support.servers import eventually

_BUSY = text("SELECT count(*) FROM jobs WHERE status IN ('queued', 'running') AND due_at IS NULL")
_BLOCKED = text(
    "SELECT count(*) FROM pg_stat_activity"
    " WHERE datname = current_database() AND wait_event_type = 'Lock'"
)


class Race:
    """The test's own transaction is `session`, and holds up the requests that need its locks."""

    def __init__(self, database, session, threads):
        self._database, self.session, self._threads = database, session, threads

    def hold(self, lock):
        serialise(self.session, lock)

    def on_postgresql(self, statement):
        if is_postgresql(self.session):
            self.session.execute(text(statement))

    def start(self, request, *arguments, **keywords):
        """Send a request, and return its future once it has ended or waits for a lock."""
        before = self._blocked()
        future = self._threads.submit(request, *arguments, **keywords)
        if is_postgresql(self.session):
            eventually(lambda: future.done() or self._blocked() > before)
        else:
            wait([future], timeout=0.5)
        return future

    def _blocked(self):
        with self._database.reading() as session:
            return session.scalar(_BLOCKED) if is_postgresql(session) else 0


@contextmanager
def racing(server):
    """On leaving, the locks are freed and the requests run to their ends."""
    database = Database(Settings(**server.settings | {"uftp_signing_keys": {}}))

    def is_idle():
        with database.reading() as session:
            return not session.scalar(_BUSY)

    try:
        eventually(is_idle)  # An earlier job that met a lock would pass for a request.
        with ThreadPoolExecutor() as threads, database.writing() as session:
            session.connection()
            yield Race(database, session, threads)
    finally:
        database.engine.dispose()
