"""Bringing a database up to this version's tables."""

from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from alembic.util import CommandError

from flexclear.chassis.storage.database import Database, serialise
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


def migrate(database: Database) -> None:
    """Apply all migrations in one transaction. Several processes may do so at once."""
    config = history()
    with database.writing() as session:
        serialise(session, "migrations")
        config.attributes["connection"] = session.connection()
        try:
            command.upgrade(config, "head")
        except CommandError as error:
            raise InputError(f"the database was written by a newer flexclear: {error}") from None
