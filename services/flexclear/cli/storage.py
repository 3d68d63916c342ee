"""Commands on the database as a whole."""

from pathlib import Path
from typing import Annotated

import typer

from flexclear.cli.options import Data, Json, Rehearsal, open_database

audit = typer.Typer(help="Check the audit trail.", no_args_is_help=True)


def migrate(data: Data = None, rehearsal: Rehearsal = None) -> None:
    """Create the database's tables, or bring them up to this version."""
    open_database(data, create=True, rehearsal=rehearsal)
    print("The database is up to date.")


def backup(file: Path, data: Data = None) -> None:
    """Write the whole database to a new file, also while the platform runs."""
    from flexclear.chassis.storage.backups import back_up
    from flexclear.cli.services import all_services

    all_services()
    print(f"Wrote {back_up(open_database(data, upgrade=False), file):,} rows to {file}.")


def restore(file: Path, data: Data = None) -> None:
    """Check a backup, and fill a new database of either kind from it."""
    from flexclear.chassis.storage import backups
    from flexclear.cli.services import all_services

    all_services()
    with backups.opened_backup(file) as source:
        print(f"Restored {backups.restore(source, open_database(data, create=True)):,} rows.")


@audit.command()
def verify(
    head: Annotated[
        str | None, typer.Option(metavar="HASH", help="From an earlier check. It must be found.")
    ] = None,
    data: Data = None,
    as_json: Json = False,
) -> None:
    """Recompute the hash chain, and print its head."""
    from pydantic_core import to_json

    from flexclear.chassis.access.audit import verify

    with open_database(data, upgrade=False).reading() as session:
        chain = verify(session, head)
    whole = (
        f"The chain of {chain.length:,} entries is whole, and {chain.waiting:,} wait to join it."
    )
    print(to_json(chain).decode() if as_json else f"{whole}\nHead: {chain.head}")
