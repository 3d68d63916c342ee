"""Grid checks, which tell a DSO up to which power it can approve resources."""

import sqlalchemy as sa
from alembic import op

revision = "0013"
down_revision = "0012"

_TABLE = "flex_grid_checks"
_REFERENCES = {
    "grid_id": "flex_grids.id",
    "result": "documents.digest",
    "answer": "documents.digest",
    "job_id": "jobs.id",
}


def upgrade() -> None:
    op.create_table(
        _TABLE,
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("grid_id", sa.String(), nullable=False),
        sa.Column("request", sa.JSON(), nullable=False),
        sa.Column("result", sa.String()),
        sa.Column("answer", sa.String()),
        sa.Column("job_id", sa.String(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=f"pk_{_TABLE}"),
        *(
            sa.ForeignKeyConstraint([column], [target], name=f"fk_{_TABLE}_{column}")
            for column, target in _REFERENCES.items()
        ),
    )
    op.create_index(f"ix_{_TABLE}_grid_id", _TABLE, ["grid_id"])
