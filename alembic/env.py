"""Runs migrations on the connection that `flexclear.chassis.storage.schema.migrate` hands over.

From Alembic's own command line, as for `alembic revision --autogenerate`, it uses the database that
the FLEXCLEAR_* settings name.
"""

from typing import Literal

from alembic import context
from sqlalchemy import Connection, TypeDecorator

import flexclear.chassis.billing.tables
import flexclear.chassis.forwarding.tables
import flexclear.chassis.outbox.following
import flexclear.chassis.resources.tables
import flexclear.chassis.settlement.tables
import flexclear.chassis.timekeeping.tables
import flexclear.coupling.tables
import flexclear.drx.tables
import flexclear.flex.contracts.tables
import flexclear.flex.grid_checks.tables
import flexclear.flex.need_scans.tables
import flexclear.flex.products.catalogue
import flexclear.flex.programmes.tables
import flexclear.flex.real_time.tables
import flexclear.flex.standing_offers.tables
import flexclear.flex.uftp.tables
import flexclear.flex.what_ifs.tables
import flexclear.iso.tables
import flexclear.scenarios.tables  # noqa: F401 (registers the tables)
from flexclear.chassis.settings import Settings
from flexclear.chassis.storage.database import Base, Database


def stored_type(kind: str, item: object, _: object) -> str | Literal[False]:
    """Draft the package's own column types as what the database holds, which needs no import."""
    return f"sa.{item.impl!r}" if kind == "type" and isinstance(item, TypeDecorator) else False


def run(connection: Connection) -> None:
    context.configure(
        connection=connection,
        target_metadata=Base.metadata,
        render_as_batch=True,
        render_item=stored_type,
    )
    context.run_migrations()


if given := context.config.attributes.get("connection"):
    run(given)
else:
    with Database(Settings()).writing() as session:
        run(session.connection())
