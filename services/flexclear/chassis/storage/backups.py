"""Backups. One is an SQLite database, whichever kind it was taken from or is restored to."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import (
    JSON,
    Connection,
    LargeBinary,
    Table,
    Text,
    cast,
    column,
    func,
    inspect,
    select,
    table,
)
from sqlalchemy.exc import DatabaseError
from sqlalchemy.orm import Session

from flexclear.chassis.access import audit
from flexclear.chassis.settings import Settings
from flexclear.chassis.storage import documents
from flexclear.chassis.storage.database import SQLITE_FILE, Base, Database, is_postgresql, serialise
from flexclear.chassis.storage.schema import check_current, migrate
from flexclear.chassis.tables import DocumentRow
from flexclear.core.errors import EngineError, InputError

_ROWS_AT_ONCE, _BLOBS_AT_ONCE = 10_000, 20


def back_up(database: Database, file: Path) -> int:
    """Write one instant of a running platform, and count the rows. The file is whole or absent."""
    if file.exists():
        raise InputError(f"{file} exists already")
    if not file.parent.is_dir():
        raise InputError(f"there is no folder {file.parent}")
    check_current(database)
    with tempfile.TemporaryDirectory(dir=file.parent, prefix=".backup-") as folder:
        with _sqlite_in(Path(folder)) as copy:
            migrate(copy)
            with database.snapshot() as source, copy.writing() as target:
                count = _copy(source, target)
        (written := Path(folder, SQLITE_FILE)).chmod(0o600)
        written.rename(file)
    os.fsync(directory := os.open(file.parent, os.O_RDONLY))
    os.close(directory)
    return count


@contextmanager
def opened_backup(file: Path) -> Iterator[Database]:
    """Yield a copy of the backup, checked and brought up to this version."""
    with tempfile.TemporaryDirectory(prefix="flexclear-restore-") as folder:
        shutil.copyfile(file, Path(folder, SQLITE_FILE))
        with _sqlite_in(Path(folder)) as backup:
            try:
                _check(backup)
            except (DatabaseError, EngineError) as error:
                cause = getattr(error, "orig", error)
                raise InputError(f"{file} is not a whole backup: {cause}") from None
            yield backup


def restore(backup: Database, database: Database) -> int:
    """Fill an empty database in one transaction, and count the rows."""
    with backup.snapshot() as source, database.writing() as target:
        serialise(target, "migrations")
        tables = Base.metadata.sorted_tables
        if any(target.execute(select(stored).limit(1)).first() for stored in tables):
            raise InputError("the database is not empty: restore into a new one")
        return _copy(source, target)


@contextmanager
def _sqlite_in(folder: Path) -> Iterator[Database]:
    database = Database(Settings(data_dir=folder, database_url=None))
    try:
        yield database
    finally:
        database.engine.dispose()  # which folds the write-ahead log into the file


def _check(backup: Database) -> None:
    with backup.reading() as session:
        if (damage := session.connection().exec_driver_sql("PRAGMA quick_check").scalar()) != "ok":
            raise EngineError(str(damage))
        if not inspect(session.connection()).has_table(DocumentRow.__tablename__):
            raise EngineError("it has none of flexclear's tables")
    migrate(backup)
    with backup.reading() as session:
        audit.verify(session)
        for key in session.scalars(select(DocumentRow.digest)).all():
            documents.load_bytes(session, key)


def _copy(source: Connection, target: Session) -> int:
    unknown = {*inspect(target.connection()).get_table_names()} - {*Base.metadata.tables}
    if unknown != {"alembic_version"}:
        raise EngineError(f"the database has tables that are not flexclear's: {sorted(unknown)}")
    count = 0
    for stored in Base.metadata.sorted_tables:
        has_blobs = any(isinstance(field.type, LargeBinary) for field in stored.columns)
        reading, writing = _verbatim(stored)
        batch = {"yield_per": _BLOBS_AT_ONCE if has_blobs else _ROWS_AT_ONCE}
        for rows in source.execute(reading, execution_options=batch).mappings().partitions():
            target.execute(writing, [dict(row) for row in rows])
            count += len(rows)
        if is_postgresql(target) and (serial := stored.autoincrement_column) is not None:
            sequence = func.pg_get_serial_sequence(stored.name, serial.name)
            target.execute(select(func.setval(sequence, func.max(serial))))
    return count


def _verbatim(stored: Table) -> tuple[Any, Any]:
    """Return a select and an insert that pass JSON on as text, so that no digit or null changes."""
    read, written = [], []
    for field in stored.columns:
        is_json = isinstance(field.type, JSON)
        read.append(cast(field, Text).label(field.name) if is_json else field)
        written.append(column(field.name, None if is_json else field.type))
    # A row that refers to another of its own table must be inserted after that one.
    inward = [key.parent.is_not(None) for key in stored.foreign_keys if key.references(stored)]
    return select(*read).order_by(*inward), table(stored.name, *written).insert()
