"""Options that several commands share."""

from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

if TYPE_CHECKING:
    from flexclear.chassis.settings import Settings
    from flexclear.chassis.storage.database import Database

ServiceName = Literal["registry", "flex", "drx", "coupling", "iso", "scenarios", "dashboard"]

Data = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The data directory.", show_default="flexclear-data"),
]
Gap = Annotated[float | None, typer.Option(metavar="FRACTION", help="The relative optimality gap.")]
TimeLimit = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="The time allowed for solving.")
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document instead of tables.")]


def _instant(text: str) -> datetime:
    try:
        instant = datetime.now(UTC) if text == "now" else datetime.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter("write now, 2027-03-01 or 2027-03-01T08:00+01:00") from None
    if not 1980 <= instant.year < 2200:
        raise typer.BadParameter("should be in the years 1980 to 2199")
    return instant.replace(tzinfo=instant.tzinfo or UTC, microsecond=0)


Rehearsal = Annotated[
    datetime | None,
    typer.Option(
        metavar="START",
        parser=_instant,
        help="Make a new platform a rehearsal, whose clock starts then and is moved by an admin.",
    ),
]


def settings_for(data: Path | None) -> "Settings":
    from flexclear.chassis.settings import Settings

    return Settings(data_dir=data) if data else Settings()


def open_database(
    data: Path | None, create: bool = False, upgrade: bool = True, rehearsal: datetime | None = None
) -> "Database":
    """Open the database in this version's format. Only `create` makes a new SQLite file."""
    from flexclear.chassis.storage.database import SQLITE_FILE, Database
    from flexclear.chassis.storage.schema import check_current, migrate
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
    if upgrade:
        migrate(database, rehearsal)
    else:
        check_current(database)
    return database
