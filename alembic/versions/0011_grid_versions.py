"""Versions of a grid, its outages and imports, connections, and calls on the latest forecast.

What-ifs, the budgets that calls share, and results that wait for approval come with them.
Each grid that exists becomes its own first version.
"""

import json
import zlib
from datetime import date
from itertools import groupby
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0011"
down_revision = "0010"

_INSTANT = sa.DateTime(timezone=True)
_NAME_A_VERSION = (
    "flex_assessments",
    "flex_awards",
    "flex_calls",
    "flex_resources",
    "flex_schedules",
    "flex_updates",
    "uftp_congestion_points",
)


def upgrade() -> None:
    versions = _create(
        "flex_grid_versions",
        {
            "grid_id": "flex_grids.id",
            "document": "documents.digest",
            "job_id": "jobs.id",
            "idle_awards": "documents.digest",
        },
        sa.Column("grid_id", sa.String(), nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("valid_from", sa.Date(), nullable=False),
        sa.Column("document", sa.String(), nullable=False),
        *(
            sa.Column(name, sa.JSON(), nullable=False)
            for name in ("contents", "numbering", "changes", "warnings", "tables")
        ),
        sa.Column("revision", sa.Integer(), nullable=False),
        sa.Column("job_id", sa.String()),
        sa.Column("idle_awards", sa.String()),
        sa.Column("fixed_taps", sa.Boolean(), nullable=False, server_default=sa.false()),
        sa.UniqueConstraint("grid_id", "number", name="uq_flex_grid_versions_grid_id_number"),
    )
    _create(
        "flex_outages",
        {"grid_id": "flex_grids.id"},
        sa.Column("grid_id", sa.String(), nullable=False),
        sa.Column("version", sa.Integer(), nullable=False),
        sa.Column("element", sa.String(), nullable=False),
        sa.Column("index", sa.Integer(), nullable=False),
        sa.Column("state", sa.String(), nullable=False),
        sa.Column("start", _INSTANT, nullable=False),
        sa.Column("end", _INSTANT, nullable=False),
        sa.Column("name", sa.String()),
        sa.Column("cancelled_at", _INSTANT),
    )
    op.create_index("ix_flex_outages_grid_id_end", "flex_outages", ["grid_id", "end"])
    _create(
        "flex_grid_imports",
        {
            "dso_id": "participants.id",
            "archive": "documents.digest",
            "grid_id": "flex_grids.id",
            "job_id": "jobs.id",
        },
        sa.Column("dso_id", sa.String(), nullable=False),
        sa.Column("request", sa.JSON(), nullable=False),
        sa.Column("archive", sa.String(), nullable=False),
        sa.Column("grid_id", sa.String()),
        sa.Column("version", sa.Integer()),
        sa.Column("job_id", sa.String(), nullable=False),
    )
    op.create_index("ix_flex_grid_imports_dso_id", "flex_grid_imports", ["dso_id"])
    _create(
        "flex_what_ifs",
        {
            "schedule_id": "flex_schedules.id",
            "day": "documents.digest",
            "findings": "documents.digest",
            "job_id": "jobs.id",
        },
        sa.Column("schedule_id", sa.String(), nullable=False),
        sa.Column("version", sa.Integer(), nullable=False),
        sa.Column("request", sa.JSON(), nullable=False),
        sa.Column("day", sa.String(), nullable=False),
        sa.Column("findings", sa.String()),
        sa.Column("job_id", sa.String(), nullable=False),
    )
    op.create_index("ix_flex_what_ifs_schedule_id", "flex_what_ifs", ["schedule_id"])

    _add_first_versions(versions)
    op.drop_column("flex_grids", "contents")
    op.drop_column("flex_grids", "buses")

    for table in _NAME_A_VERSION:
        op.add_column(table, sa.Column("version", sa.Integer(), nullable=False, server_default="1"))
    for table in ("flex_awards", "flex_bids", "flex_resources"):
        op.add_column(table, sa.Column("connection", sa.String()))
    for table in ("flex_assessments", "flex_schedules"):
        shares = sa.Column("held_shares", sa.JSON(), nullable=False, server_default="[]")
        op.add_column(table, shares)
    for table, column in (
        ("flex_schedules", sa.Column("warnings", sa.JSON(), nullable=False, server_default="[]")),
        (
            "flex_calls",
            sa.Column("latest_forecast", sa.Boolean(), nullable=False, server_default=sa.false()),
        ),
        ("flex_calls", sa.Column("newer_schedule_id", sa.String())),
        ("flex_calls", sa.Column("effects", sa.String())),
        ("flex_calls", sa.Column("cleared_version", sa.Integer())),
        (
            "flex_calls",
            sa.Column("stand_in_periods", sa.JSON(), nullable=False, server_default="[]"),
        ),
        ("flex_updates", sa.Column("insecure_periods", sa.JSON())),
    ):
        op.add_column(table, column)
    for name in ("budget_call_id", "approval", "proposal", "proposal_detail"):
        op.add_column("flex_calls", sa.Column(name, sa.String()))
    for name in ("shared_budget", "most_cost", "approved_cost"):
        op.add_column("flex_calls", sa.Column(name, sa.Double()))
    op.create_index("ix_flex_calls_budget_call_id", "flex_calls", ["budget_call_id"])
    op.execute("UPDATE flex_calls SET cleared_version = 1 WHERE input_hash IS NOT NULL")


def _create(table: str, references: dict[str, str], *parts: Any) -> sa.Table:
    """Create a table with an id and a time of creation, whose `references` are foreign keys."""
    return op.create_table(
        table,
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("created_at", _INSTANT, nullable=False),
        *parts,
        sa.PrimaryKeyConstraint("id", name=f"pk_{table}"),
        *(
            sa.ForeignKeyConstraint([column], [target], name=f"fk_{table}_{column}")
            for column, target in references.items()
        ),
    )


def _add_first_versions(versions: sa.Table) -> None:
    connection = op.get_bind()
    grids = sa.table(
        "flex_grids",
        sa.column("id"),
        sa.column("document"),
        sa.column("contents", sa.JSON()),
        sa.column("buses", sa.JSON()),
        sa.column("created_at", _INSTANT),
    )
    content_of = sa.text("SELECT content FROM documents WHERE digest = :digest")
    for grid in connection.execute(sa.select(grids)).all():
        try:
            content = connection.execute(content_of, {"digest": grid.document}).scalar_one()
            tables = json.loads(zlib.decompress(content))["tables"]
        except (zlib.error, ValueError):  # one damaged grid must not keep the others from opening
            tables = {"bus": {"rows": grid.buses}}
        first = versions.insert().values(
            id=grid.id.replace("grid", "version", 1),
            created_at=grid.created_at,
            grid_id=grid.id,
            number=1,
            valid_from=date.min,
            document=grid.document,
            contents=grid.contents,
            numbering={name: _runs(table["rows"]) for name, table in tables.items()},
            changes={},
            warnings=[],
            tables={},
            revision=0,
        )
        connection.execute(first)


def _runs(indices: list[int]) -> list[list[int]]:
    """Return each run of consecutive indices as its first index, its identity and its length."""
    runs = []
    for _, run in groupby(enumerate(sorted(indices)), lambda pair: pair[1] - pair[0]):
        (_, first), *rest = run
        runs.append([first, first, 1 + len(rest)])
    return runs
