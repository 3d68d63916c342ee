"""How the databases lock."""

import sqlite3
import threading
from contextlib import closing

import pytest
from sqlalchemy import insert, text
from sqlalchemy.exc import OperationalError

from flexclear.chassis.settings import Settings
from flexclear.chassis.settlement.lines import lock_payees
from flexclear.chassis.storage.database import SQLITE_FILE, Database, is_postgresql
from flexclear.chassis.storage.schema import migrate
from flexclear.chassis.tables import ParticipantRow
from tests.support.servers import backends


def test_a_new_sqlite_file_that_another_process_holds_is_waited_for(tmp_path):
    database = Database(Settings(data_dir=tmp_path, database_url=None))
    with closing(sqlite3.connect(tmp_path / SQLITE_FILE, check_same_thread=False)) as other:
        other.execute("BEGIN IMMEDIATE")
        threading.Timer(0.2, other.rollback).start()
        with database.reading() as session:
            assert session.scalar(text("PRAGMA journal_mode")) == "wal"
    database.engine.dispose()


def lock_at_once(database, name):
    with database.writing() as session:
        session.execute(text("SET LOCAL lock_timeout = 50"))
        lock_payees(session, [name])


def test_a_result_can_lock_thirty_thousand_payees_against_all_others(tmp_path, pytestconfig):
    names = [f"payee-{number}" for number in range(30_000)]
    with backends(pytestconfig) as settings:
        migrate(database := Database(Settings(data_dir=tmp_path, **settings)))
        with database.writing() as session:
            rows = [{"id": name, "name": name, "roles": []} for name in [*names, "other"]]
            session.execute(insert(ParticipantRow), rows)
        with database.writing() as session:
            lock_payees(session, names)
            assert session.scalar(text("SELECT count(*) FROM participants")) > len(names)
            if is_postgresql(session):
                lock_at_once(database, "other")
                with pytest.raises(OperationalError, match="lock timeout"):
                    lock_at_once(database, names[-1])
            else:  # SQLite's one write lock, taken at the first read, covers them all
                with (
                    closing(sqlite3.connect(tmp_path / SQLITE_FILE, timeout=0)) as other,
                    pytest.raises(sqlite3.OperationalError, match="locked"),
                ):
                    other.execute("BEGIN IMMEDIATE")
        database.engine.dispose()
