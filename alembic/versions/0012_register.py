"""One register for the resources of all markets, with their positions over those markets.

The flex service's and the exchange's resources move into it under their ids. Bids, awards and
forwarded bids that exist get the holds that they would have got when they were made. Standing
offers, batteries, and the columns in which a bid names its resources come with it.
"""

import hashlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import UTC, date, datetime, time
from typing import Any
from zoneinfo import ZoneInfo

import sqlalchemy as sa
from alembic import op

revision = "0012"
down_revision = "0011"

_INSTANT = sa.DateTime(timezone=True)
_PARTICIPANT = "participants.id"
_IN_AUCTION = sa.text("market != 'flex'")
_DIRECTIONS = ("up", "down")
_ROWS_AT_ONCE = 10_000


def upgrade() -> None:
    resources, qualifications = _create_register()
    pools, holds = _create_positions()
    _create_products()
    _add_columns()
    _move_resources(resources, qualifications)
    _Holds().store(pools, holds)
    op.drop_table("flex_resources")
    op.drop_table("drx_resources")


def _needed(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name in names]


def _optional(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind) for name in names]


def _create(table: str, key: Sequence[str], references: dict[str, str], *parts: Any) -> sa.Table:
    return op.create_table(
        table,
        *parts,
        sa.PrimaryKeyConstraint(*key, name=f"pk_{table}"),
        *(
            sa.ForeignKeyConstraint([column], [target], name=f"fk_{table}_{column}")
            for column, target in references.items()
        ),
    )


def _index(table: str, *columns: str, **options: Any) -> None:
    op.create_index(f"ix_{table}_{'_'.join(columns)}", table, columns, **options)


def _create_register() -> tuple[sa.Table, sa.Table]:
    resources = _create(
        "resources",
        ["id"],
        {"aggregator_id": _PARTICIPANT},
        *_needed(sa.String(), "id", "aggregator_id", "name", "technology"),
        *_needed(_INSTANT, "created_at"),
        *_optional(sa.String(), "connection", "submeter", "portfolio", "grid_id", "dso_id"),
        *_optional(sa.String(), "status", "reason"),
        *_optional(sa.Double(), "up_mw", "down_mw", "energy_mwh", "daily_energy_mwh"),
        *_optional(sa.Double(), "up_limit_mw", "down_limit_mw"),
        *_needed(sa.Integer(), "min_run_minutes", "rest_minutes", "notice_minutes", "version"),
        *_optional(sa.Integer(), "max_run_minutes", "max_runs", "bus"),
        *_optional(sa.Date(), "valid_from", "valid_until"),
        *_needed(sa.Boolean(), "was_approved"),
        sa.Column("asks_for_more", sa.Boolean(), nullable=False, server_default=sa.false()),
    )
    _index("resources", "aggregator_id", "name")
    _index("resources", "connection")
    _index("resources", "grid_id")
    qualifications = _create(
        "qualifications",
        ["id"],
        {"resource_id": "resources.id", "operator_id": _PARTICIPANT},
        *_needed(sa.String(), "id", "resource_id", "operator_id", "status"),
        *_optional(sa.String(), "reason"),
        sa.UniqueConstraint(
            "resource_id", "operator_id", name="uq_qualifications_resource_id_operator_id"
        ),
    )
    _index("qualifications", "operator_id")
    _create(
        "unavailabilities",
        ["id"],
        {"resource_id": "resources.id"},
        *_needed(sa.String(), "id", "resource_id", "aggregator_id"),
        *_needed(_INSTANT, "created_at", "start", "end"),
        *_needed(sa.Double(), "available_mw"),
        *_optional(sa.String(), "reason"),
    )
    _index("unavailabilities", "aggregator_id", "end")
    _create(
        "register_revisions",
        ["aggregator_id"],
        {},
        *_needed(sa.String(), "aggregator_id", "revision"),
    )
    return resources, qualifications


def _create_positions() -> tuple[sa.Table, sa.Table]:
    pools = _create(
        "resource_pools", ["id"], {}, *_needed(sa.String(), "id"), *_needed(sa.JSON(), "members")
    )
    holds = _create(
        "holds",
        ["number"],
        {},
        *_needed(sa.BigInteger().with_variant(sa.Integer(), "sqlite"), "number"),
        *_needed(sa.String(), "market", "subject_id", "buyer_id", "aggregator_id", "kind", "bid"),
        *_needed(sa.String(), "pool_id", "state", "direction"),
        *_needed(_INSTANT, "gate_at"),
        *_needed(sa.Date(), "day"),
        *_needed(sa.Integer(), "first_quarter", "quarters"),
        *_needed(sa.Double(), "mw", "mwh"),
        *_optional(sa.String(), "exclusive_group", "alternative", "line_id", "portfolio"),
        sa.Column("missing_mw", sa.Double(), nullable=False, server_default="0"),
        sa.Column("revision", sa.Integer(), nullable=False, server_default="0"),
    )
    _index("holds", "aggregator_id", "first_quarter")
    _index("holds", "subject_id", "aggregator_id", "bid")
    _index("holds", "first_quarter", sqlite_where=_IN_AUCTION, postgresql_where=_IN_AUCTION)
    return pools, holds


def _backing() -> list[sa.Column[Any]]:
    return _optional(sa.String(), "resources", "portfolio", "area", "pool_id")


def _create_products() -> None:
    _create(
        "flex_standing_offers",
        ["grid_id", "aggregator", "id"],
        {"grid_id": "flex_grids.id", "aggregator": _PARTICIPANT},
        *_needed(sa.String(), "grid_id", "aggregator", "id"),
        *_needed(sa.JSON(), "terms", "resource_ids"),
    )
    _create(
        "flex_batteries",
        ["call_id", "aggregator", "id"],
        {"call_id": "flex_calls.id", "aggregator": _PARTICIPANT},
        *_needed(sa.String(), "call_id", "aggregator", "id"),
        *_backing(),
        *_needed(sa.Integer(), "bus"),
        *_optional(sa.String(), "connection"),
        *_needed(sa.Double(), "power_mw", "energy_mwh", "start_mwh", "efficiency", "price_per_mwh"),
        *_optional(sa.Integer(), "from_period", "to_period"),
        *_optional(sa.Double(), "charge_mw"),
    )
    _create(
        "flex_battery_awards",
        ["id"],
        {"call_id": "flex_results.call_id", "aggregator": _PARTICIPANT},
        *_needed(sa.String(), "id", "call_id", "aggregator", "battery", "amount"),
        *_needed(sa.Double(), "discharged_mwh"),
        *_needed(sa.JSON(), "moves"),
        *_optional(sa.String(), "reason"),
        sa.UniqueConstraint(
            "call_id",
            "aggregator",
            "battery",
            name="uq_flex_battery_awards_call_id_aggregator_battery",
        ),
    )


def _add_columns() -> None:
    def flag(name: str) -> sa.Column[Any]:
        return sa.Column(name, sa.Boolean(), nullable=False, server_default=sa.false())

    columns = {
        "flex_bids": _backing(),
        "flex_profiles": _backing(),
        "flex_awards": [*_backing(), flag("crosses_midnight")],
        "drx_orders": _optional(sa.String(), "resources", "portfolio"),
        "iso_contracts": _optional(sa.String(), "resources", "portfolio"),
        "settlement_lines": [
            flag("is_named"),
            *_optional(sa.String(), "portfolio"),
            *_optional(_INSTANT, "acknowledged_at"),
        ],
        **{
            f"{market}_auctions": [flag("require_resources")]
            for market in ("drx", "coupling", "iso")
        },
    }
    for table, added in columns.items():
        for column in added:
            op.add_column(table, column)


def _rows(query: str, **types: Any) -> Sequence[Any]:
    return op.get_bind().execute(sa.text(query).columns(**types)).all()


def _insert(table: sa.Table, rows: list[dict[str, Any]]) -> None:
    for first in range(0, len(rows), _ROWS_AT_ONCE):
        op.get_bind().execute(table.insert(), rows[first : first + _ROWS_AT_ONCE])


def _move_resources(resources: sa.Table, qualifications: sa.Table) -> None:
    """They have no run limits, and are approved up to the capacity that they had."""
    unlimited = {
        "technology": "other",
        "min_run_minutes": 0,
        "rest_minutes": 0,
        "notice_minutes": 0,
    }
    on_grids = _rows(
        "SELECT r.*, g.dso_id FROM flex_resources r JOIN flex_grids g ON g.id = r.grid_id",
        created_at=_INSTANT,
        directions=sa.JSON(),
        was_approved=sa.Boolean(),
    )
    moved = []
    for row in on_grids:
        fields = row._asdict() | unlimited
        capacity_mw, directions = fields.pop("capacity_mw"), fields.pop("directions")
        for direction in _DIRECTIONS:
            fields[f"{direction}_mw"] = mw = capacity_mw if direction in directions else 0.0
            fields[f"{direction}_limit_mw"] = mw if row.was_approved else None
        moved.append(fields)
    _insert(resources, moved)
    meters = [row._asdict() for row in _rows("SELECT * FROM drx_resources", created_at=_INSTANT)]
    approvals = [
        {
            "id": meter["id"].replace("resource", "qualification", 1),
            "resource_id": meter["id"],
            "operator_id": meter.pop("operator_id"),
            "status": "approved",
        }
        for meter in meters
    ]
    _insert(
        resources, [meter | unlimited | {"version": 1, "was_approved": False} for meter in meters]
    )
    _insert(qualifications, approvals)


class _Holds:
    """Only flex bids rest on resources with a stated power, so only they get holds."""

    def __init__(self) -> None:
        self._pools: dict[str, list[str]] = {}
        calls = _rows(
            "SELECT c.id, c.gate_at, c.closed_at, s.grid_id, s.horizon, g.dso_id"
            " FROM flex_calls c JOIN flex_schedules s ON s.id = c.schedule_id"
            " JOIN flex_grids g ON g.id = s.grid_id",
            gate_at=_INSTANT,
            closed_at=_INSTANT,
            horizon=sa.JSON(),
        )
        self._calls = {call.id: call for call in calls}
        self._at_site: dict[tuple[Any, ...], list[str]] = defaultdict(list)
        approved = "SELECT * FROM flex_resources WHERE was_approved"
        for row in _rows(approved, directions=sa.JSON()):
            for direction in row.directions:
                site = row.connection or row.bus
                self._at_site[row.grid_id, row.aggregator_id, site, direction].append(row.id)

    def store(self, pools: sa.Table, holds: sa.Table) -> None:
        found = [*self._of_open_bids(), *self._of_lines(), *self._of_legs()]
        _insert(holds, [hold for hold in found if hold])
        _insert(pools, [{"id": name, "members": members} for name, members in self._pools.items()])

    def _of_open_bids(self) -> Iterator[dict[str, Any] | None]:
        is_open = (
            " JOIN flex_calls c ON c.id = b.call_id"
            " WHERE NOT c.cancelled AND c.id NOT IN (SELECT call_id FROM flex_results)"
        )
        for bid in _rows("SELECT b.* FROM flex_bids b" + is_open):
            key, site = (bid.call_id, bid.aggregator, "bid", bid.id), bid.connection or bid.bus
            yield self._at(site, key, bid.period, bid.direction, bid.quantity_mw, "offered")
        for bid in _rows("SELECT b.* FROM flex_profiles b" + is_open, claims=sa.JSON()):
            for site, *move in bid.claims:
                yield self._at(
                    site, (bid.call_id, bid.aggregator, "profile", bid.id), *move, "offered"
                )

    def _of_lines(self) -> Iterator[dict[str, Any] | None]:
        used_mw: dict[tuple[str, str, str], float] = defaultdict(float)
        for use in _rows("SELECT * FROM flex_awards WHERE reserved_in IS NOT NULL"):
            used_mw[use.reserved_in, use.aggregator, use.bid] += use.mw
        orders = _rows("SELECT line_ids FROM flex_profile_awards", line_ids=sa.JSON())
        of_profiles = {line_id for order in orders for line_id in order.line_ids}
        for line in _rows(
            "SELECT * FROM settlement_lines WHERE market = 'flex' AND status != 'cancelled'"
            " AND product IN ('firm', 'option', 'real_time', 'reservation_fee')",
            meters=sa.JSON(),
        ):
            mw, state = line.ordered_mw, "sold"
            if line.product == "reservation_fee":
                mw, state = (
                    max(mw - used_mw[line.subject_id, line.payee_id, line.bid], 0.0),
                    "reserved",
                )
            key = (
                line.subject_id,
                line.payee_id,
                "profile" if line.id in of_profiles else "bid",
                line.bid,
            )
            hold = self._hold(line.meters, key, line.period, line.direction, mw, state)
            yield hold and hold | {"line_id": line.id}

    def _of_legs(self) -> Iterator[dict[str, Any] | None]:
        for leg in _rows(
            "SELECT l.*, f.subject_id, f.participant_id FROM forwarded_legs l"
            " JOIN forwardings f ON f.id = l.forwarding_id"
            " JOIN flex_calls c ON c.id = f.subject_id",
            terms=sa.JSON(),
            onward=sa.JSON(),
        ):
            stages = [stage for stage in (leg._asdict(), leg.onward) if stage]
            still_open = (
                stage["mw"]
                for stage in stages
                if stage["status"] in ("checking", "sending", "offered")
            )
            amounts = {
                "offered": next(still_open, 0.0),
                "sold": sum(stage["sold_mw"] for stage in stages),
            }
            key = leg.subject_id, leg.participant_id, "leg", leg.id
            site = leg.terms.get("connection") or leg.terms["bus"]
            yield from (
                self._at(site, key, leg.period, "up", mw, state)
                for state, mw in amounts.items()
                if mw
            )

    def _at(
        self, site: Any, key: tuple[str, ...], period: int, direction: str, *terms: Any
    ) -> dict[str, Any] | None:
        members = self._at_site[self._calls[key[0]].grid_id, key[1], site, direction]
        return self._hold(members, key, period, direction, *terms)

    def _hold(
        self,
        members: list[str],
        key: tuple[str, ...],
        period: int,
        direction: str,
        mw: float,
        state: str,
    ) -> dict[str, Any] | None:
        if not (members := sorted(set(members))):
            return None
        pool_id = members[0]
        if len(members) > 1:
            pool_id = "pool_" + hashlib.sha256(" ".join(members).encode()).hexdigest()[:32]
            self._pools[pool_id] = members
        call = self._calls[key[0]]
        day, quarters = (
            date.fromisoformat(call.horizon["day"]),
            call.horizon["period_minutes"] // 15,
        )
        midnight = datetime.combine(day, time(), ZoneInfo(call.horizon["timezone"]))
        gate_at = min(call.gate_at, call.closed_at or call.gate_at)
        return dict(zip(("subject_id", "aggregator_id", "kind", "bid"), key, strict=True)) | {
            "market": "flex",
            "buyer_id": call.dso_id,
            "gate_at": gate_at if gate_at.tzinfo else gate_at.replace(tzinfo=UTC),
            "pool_id": pool_id,
            "state": state,
            "day": day,
            "first_quarter": int(midnight.timestamp()) // 900 + (period - 1) * quarters,
            "quarters": quarters,
            "direction": direction,
            "mw": mw,
            "mwh": mw * quarters / 4,
            "line_id": None,
        }
