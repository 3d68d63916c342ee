"""SQLite and PostgreSQL behind one pair of transactions: `reading` and `writing`."""

import secrets
import sqlite3
import time
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from datetime import UTC, datetime
from decimal import Decimal
from select import POLLIN, poll
from typing import Any, ClassVar

from sqlalchemy import (
    URL,
    BigInteger,
    Connection,
    DateTime,
    Dialect,
    Double,
    Engine,
    Integer,
    MetaData,
    String,
    TypeDecorator,
    column,
    create_engine,
    event,
    inspect,
    make_url,
    select,
    table,
    text,
)
from sqlalchemy.exc import ArgumentError, DisconnectionError
from sqlalchemy.orm import DeclarativeBase, Session

from flexclear.chassis.settings import Settings
from flexclear.chassis.storage import clock
from flexclear.core.errors import InputError

SQLITE_FILE = "flexclear.db"
_SQLITE_POOL = {"pool_size": 10, "max_overflow": 35}  # room for every thread that serves requests
_LIBPQ = {"connect_timeout": 5, "keepalives_idle": 10, "tcp_user_timeout": 30_000}
_SQLITE_WAIT_SECONDS = 30
_IDLE_LEASES = 4

_LOCKS = text(  # each does nothing for a null
    "SELECT pg_advisory_xact_lock(hashtextextended(:exclusive, 0)),"
    " pg_advisory_xact_lock_shared(hashtextextended(:shared, 0))"
)
_FREE_LOCKS = text(
    "SELECT name FROM unnest(CAST(:names AS text[])) AS name"
    " WHERE pg_try_advisory_xact_lock(hashtextextended(name, 0))"
)

Serial = BigInteger().with_variant(Integer, "sqlite")


class Instant(TypeDecorator[datetime]):
    """An instant is UTC both ways. SQLite would drop the zone, and PostgreSQL use the server's."""

    impl = DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and value.astimezone(UTC)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and (value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC))


_CLOCK = table("rehearsal", column("now", Instant), column("moving_to", Instant))


class Exact(TypeDecorator[Decimal]):
    """A decimal is kept as text, since SQLite would make it a float."""

    impl = String
    cache_ok = True

    def process_bind_param(self, value: Decimal | None, dialect: Dialect) -> str | None:
        return None if value is None else str(value)

    def process_result_value(self, value: str | None, dialect: Dialect) -> Decimal | None:
        return None if value is None else Decimal(value)


class Base(DeclarativeBase):
    metadata = MetaData(
        naming_convention={
            "pk": "pk_%(table_name)s",
            "fk": "fk_%(table_name)s_%(column_0_name)s",
            "ix": "ix_%(table_name)s_%(column_0_N_name)s",
            "uq": "uq_%(table_name)s_%(column_0_N_name)s",
        }
    )
    type_annotation_map: ClassVar = {datetime: Instant, Decimal: Exact, float: Double}


def new_id(prefix: str) -> str:
    """Return an id that cannot be guessed. Ids sort by time, so each is also a list's cursor."""
    return f"{prefix}_{time.time_ns() // 1000:014x}{secrets.token_hex(5)}"


def id_time(row_id: str) -> str:
    """Return the part of an id that sorts by time, by which ids of different kinds compare."""
    return row_id.rpartition("_")[2]


def serialise(session: Session, exclusive: str | None = None, shared: str | None = None) -> None:
    """Hold locks of these names until the transaction ends. SQLite has only one writer anyway."""
    if is_postgresql(session):
        session.connection().execute(_LOCKS, {"exclusive": exclusive, "shared": shared})


def try_locks(session: Session, names: Iterable[str]) -> set[str]:
    """Take those of `serialise`'s exclusive locks that nobody holds, and name them."""
    if not (wanted := set(names)) or not is_postgresql(session):
        return wanted
    return set(session.connection().scalars(_FREE_LOCKS, {"names": list(wanted)}))


def is_postgresql(session: Session) -> bool:
    return session.get_bind().dialect.name == "postgresql"


class Database:
    def __init__(self, settings: Settings) -> None:
        url = _url(settings)
        is_sqlite = url.get_backend_name() == "sqlite"
        self.engine = _sqlite(url) if is_sqlite else _postgresql(url, settings)
        self._writer = self.engine.execution_options(writes=True)
        self._has_clock = self._is_real = False
        self.is_clock_moving = False
        """A rehearsal's clock was on its way to a later time when it was last read."""

    @contextmanager
    def reading(self) -> Iterator[Session]:
        with Session(self.engine) as session, self._clock(session):
            yield session

    @contextmanager
    def snapshot(self) -> Iterator[Connection]:
        """Yield a connection that sees one instant of the database, however long it reads."""
        with self.engine.connect().execution_options(snapshot=True) as connection:
            if self.engine.dialect.name == "postgresql":
                connection.exec_driver_sql("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
            yield connection

    @contextmanager
    def reading_one_instant(self) -> Iterator[Session]:
        """Yield a session that sees no later commit. On PostgreSQL, that of `reading` would."""
        with self.snapshot() as connection, Session(connection) as session, self._clock(session):
            yield session

    @contextmanager
    def writing(self) -> Iterator[Session]:
        """Yield a transaction that is committed to disk on leaving, or stores nothing."""
        session = Session(self._writer, expire_on_commit=False)
        with session, session.begin(), self._clock(session):
            yield session
            session.flush()  # New rows take their times from the clock, which ends here.

    def _clock(self, session: Session) -> AbstractContextManager[None]:
        """Read a rehearsal's time. A platform that is once known to be real is not asked again."""
        if self._is_real:
            return clock.showing(None)
        self._has_clock = self._has_clock or inspect(session.connection()).has_table(_CLOCK.name)
        row = session.execute(select(_CLOCK)).first() if self._has_clock else None
        self._is_real = self._has_clock and row is None
        self.is_clock_moving = bool(row and row.moving_to)
        return clock.showing(row.now if row else None)


def _url(settings: Settings) -> URL:
    if settings.database_url is None:
        return URL.create("sqlite", database=str(settings.data_dir.resolve() / SQLITE_FILE))
    try:
        url = make_url(settings.database_url)
    except (ArgumentError, ValueError):
        url = URL.create("unknown")
    if url.get_backend_name() in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() == "sqlite" and url.database not in (None, "", ":memory:"):
        return url
    raise InputError("FLEXCLEAR_DATABASE_URL should look like postgresql://user@host/database")


def _postgresql(url: URL, settings: Settings) -> Engine:
    # The locking relies on each statement seeing what was committed before it.
    engine = create_engine(
        url,
        isolation_level="READ COMMITTED",
        hide_parameters=True,
        connect_args={name: value for name, value in _LIBPQ.items() if name not in url.query},
        pool_size=settings.database_connections,
        max_overflow=0,
    )

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _: object) -> None:
        connection.autocommit = True
        # A process that freezes inside a transaction would hold its locks for ever.
        patience = round(1000 * _IDLE_LEASES * settings.lease_seconds)
        connection.execute(f"SET idle_in_transaction_session_timeout = {patience}")
        if connection.execute("SHOW synchronous_commit").fetchone() == ("off",):
            connection.execute("SET synchronous_commit = on")
        connection.autocommit = False

    @event.listens_for(engine, "checkout")
    def refuse_if_closed(connection: Any, *_: object) -> None:
        # An idle connection has something to read only if the server has said goodbye.
        (socket := poll()).register(connection.fileno(), POLLIN)
        if socket.poll(0):
            raise DisconnectionError("the server has closed the connection")

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        # At this isolation level a reader gains nothing from a transaction but two round trips.
        driver: Any = connection.connection.driver_connection
        options = connection.get_execution_options()
        driver.autocommit = options.keys().isdisjoint(("writes", "snapshot"))

    return engine


def _sqlite(url: URL) -> Engine:
    patience = {"timeout": _SQLITE_WAIT_SECONDS}
    engine = create_engine(url, hide_parameters=True, connect_args=patience, **_SQLITE_POOL)

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _: object) -> None:
        connection.isolation_level = None  # the driver would begin late, and never for a SELECT
        _switch_to_wal(connection)
        for pragma in ("synchronous=FULL", "foreign_keys=ON"):
            connection.execute(f"PRAGMA {pragma}")

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        # A writer takes the lock first: one that has already read fails instead of waiting.
        writes = connection.get_execution_options().get("writes")
        connection.exec_driver_sql("BEGIN IMMEDIATE" if writes else "BEGIN")

    return engine


def _switch_to_wal(connection: sqlite3.Connection) -> None:
    """Turn the write-ahead log on. SQLite does not wait for others that open the same new file."""
    deadline = time.monotonic() + _SQLITE_WAIT_SECONDS
    while True:
        try:
            connection.execute("PRAGMA journal_mode=WAL")
            return
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
        time.sleep(0.01)
