"""Need scans, which tell a DSO where, when and how much flexibility a year calls for."""

import sqlalchemy as sa
from alembic import op

revision = "0015"
down_revision = "0014"

_TABLE = "flex_need_scans"
_REFERENCES = {
    "grid_id": "flex_grids.id",
    "upload": "documents.digest",
    "result": "documents.digest",
    "worst_states": "documents.digest",
    "job_id": "jobs.id",
}


def upgrade() -> None:
    op.create_table(
        _TABLE,
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("grid_id", sa.String(), nullable=False),
        sa.Column("version", sa.Integer(), nullable=False),
        sa.Column("request", sa.JSON(), nullable=False),
        sa.Column("upload", sa.String(), nullable=False),
        sa.Column("result", sa.String()),
        sa.Column("worst_states", sa.String()),
        sa.Column("job_id", sa.String(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=f"pk_{_TABLE}"),
        *(
            sa.ForeignKeyConstraint([column], [target], name=f"fk_{_TABLE}_{column}")
            for column, target in _REFERENCES.items()
        ),
    )
    op.create_index(f"ix_{_TABLE}_grid_id", _TABLE, ["grid_id"])
