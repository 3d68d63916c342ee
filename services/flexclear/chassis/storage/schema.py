"""Bringing a database up to this version's tables."""

from datetime import datetime
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from alembic.util import CommandError
from sqlalchemy import select

from flexclear.chassis.storage.database import Database, serialise
from flexclear.chassis.timekeeping.tables import RehearsalRow
from flexclear.core.errors import InputError


def history() -> Config:
    """Find the migrations, which are inside an installed package and beside a checkout's."""
    package = Path(__file__).resolve().parents[2]
    shipped = package / "migrations"
    folder = shipped if (shipped / "env.py").exists() else package.parents[1] / "alembic"
    config = Config()
    config.set_main_option("script_location", str(folder).replace("%", "%%"))
    return config


def check_current(database: Database) -> None:
    """Refuse a database of another version, in a process that leaves migrating to another."""
    with database.reading() as session:
        found = MigrationContext.configure(session.connection()).get_current_revision()
    if found != (wanted := ScriptDirectory.from_config(history()).get_current_head()):
        raise InputError(
            f"the database has format {found or 'none'}, and this flexclear needs {wanted}: "
            "run 'flexclear migrate' of the same version"
        )


def migrate(database: Database, rehearsal_start: datetime | None = None) -> None:
    """Apply all migrations in one transaction. Several processes may do so at once.

    With `rehearsal_start`, a new database becomes a rehearsal, and an older one must be one.
    """
    config = history()
    with database.writing() as session:
        serialise(session, "migrations")
        config.attributes["connection"] = session.connection()
        is_new = not MigrationContext.configure(session.connection()).get_current_revision()
        try:
            command.upgrade(config, "head")
        except CommandError as error:
            raise InputError(f"the database was written by a newer flexclear: {error}") from None
        if rehearsal_start and is_new:
            session.add(RehearsalRow(started_at=rehearsal_start, now=rehearsal_start))
        elif rehearsal_start and session.scalar(select(RehearsalRow)) is None:
            raise InputError(
                "this is a real platform, which cannot become a rehearsal: give a new data "
                "directory or database"
            )
