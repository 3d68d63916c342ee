"""The audit trail's hash chain, and jobs' request ids and times."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"

_FIXED = "id service key_id participant_id method path admitted content_hash request_id created_at"
_REFUSAL = "'the audit trail is append-only'"


def upgrade() -> None:
    op.add_column("jobs", sa.Column("request_id", sa.String()))
    op.add_column("jobs", sa.Column("seconds", sa.Double()))
    with op.batch_alter_table("audit") as audit:
        audit.drop_constraint("fk_audit_key_id", type_="foreignkey")
        audit.drop_constraint("fk_audit_participant_id", type_="foreignkey")
        audit.alter_column("service", nullable=True)
        audit.alter_column("key_id", nullable=True)
        audit.add_column(sa.Column("content_hash", sa.String()))
        audit.add_column(sa.Column("request_id", sa.String()))
        audit.add_column(sa.Column("number", sa.BigInteger()))
        audit.add_column(sa.Column("hash", sa.String()))
    op.create_index("ix_audit_number", "audit", ["number"], unique=True)
    changes = {
        "delete": "DELETE ON audit FOR EACH ROW",
        "update": f"UPDATE OF {', '.join(_FIXED.split())} ON audit FOR EACH ROW",
        "relink": "UPDATE ON audit FOR EACH ROW WHEN (OLD.hash IS NOT NULL)",
    }
    refuse = f"BEGIN SELECT RAISE(ABORT, {_REFUSAL}); END"
    if op.get_bind().dialect.name == "postgresql":
        body = f"$$ BEGIN RAISE EXCEPTION {_REFUSAL}; END $$"
        op.execute(f"CREATE FUNCTION refuse_change() RETURNS trigger LANGUAGE plpgsql AS {body}")
        changes["truncate"], refuse = "TRUNCATE ON audit", "EXECUTE FUNCTION refuse_change()"
    for name, change in changes.items():
        op.execute(f"CREATE TRIGGER audit_no_{name} BEFORE {change} {refuse}")
