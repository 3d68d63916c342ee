"""Options that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from flexclear.chassis.database import Database
    from flexclear.chassis.settings import Settings

Data = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The data directory.", show_default="flexclear-data"),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document instead of tables.")]


def settings_for(data: Path | None) -> "Settings":
    from flexclear.chassis.settings import Settings

    return Settings(data_dir=data) if data else Settings()


def open_database(data: Path | None, create: bool = False) -> "Database":
    """The database, migrated. A new SQLite file is made only with `create`."""
    from flexclear.chassis.database import SQLITE_FILE, Database
    from flexclear.chassis.schema import migrate
    from flexclear.core.errors import InputError

    settings = settings_for(data)
    if settings.database_url is None and not (settings.data_dir / SQLITE_FILE).exists():
        if not create:
            raise InputError(
                f"there is no platform in {settings.data_dir}: give its directory with --data, "
                "or make one with 'flexclear serve' or 'flexclear migrate'"
            )
        settings.data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
    database = Database(settings)
    migrate(database)
    return database
