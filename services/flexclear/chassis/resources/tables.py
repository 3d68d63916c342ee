"""The tables of the register, and of what its resources have sold or have on offer."""

from collections.abc import Collection
from datetime import date, datetime
from typing import Literal

from sqlalchemy import JSON, ColumnElement, ForeignKey, Index, UniqueConstraint, false, or_, text
from sqlalchemy.orm import Mapped, mapped_column, relationship

from flexclear.chassis.settlement.spans import Span
from flexclear.chassis.storage.clock import now
from flexclear.chassis.storage.database import Base, Serial
from flexclear.chassis.storage.rows import Identified

DIRECTIONS = ("up", "down")
OPPOSITE = {"up": "down", "down": "up"}
GRID_MARKET = "flex"
"""In this market a DSO buys for its grid. The others are auctions, which know no grid."""
IS_IN_AUCTION = text(f"market != '{GRID_MARKET}'")
"""This selects the auctions' holds, in the very words of the index that finds them."""


class ResourceRow(Identified):
    """A resource lies on at most one grid, so the row also holds that DSO's decision."""

    __tablename__ = "resources"
    __table_args__ = (Index(None, "aggregator_id", "name"),)

    aggregator_id: Mapped[str] = mapped_column(ForeignKey("participants.id"))
    name: Mapped[str]
    connection: Mapped[str | None] = mapped_column(index=True)
    submeter: Mapped[str | None]
    technology: Mapped[str] = mapped_column(default="other")
    up_mw: Mapped[float | None]
    """A bare meter, which was registered with an exchange alone, has no power and no position."""
    down_mw: Mapped[float | None]
    energy_mwh: Mapped[float | None]
    daily_energy_mwh: Mapped[float | None]
    min_run_minutes: Mapped[int] = mapped_column(default=0)
    max_run_minutes: Mapped[int | None]
    rest_minutes: Mapped[int] = mapped_column(default=0)
    max_runs: Mapped[int | None]
    notice_minutes: Mapped[int] = mapped_column(default=0)
    portfolio: Mapped[str | None]
    valid_from: Mapped[date | None]
    valid_until: Mapped[date | None]

    grid_id: Mapped[str | None] = mapped_column(index=True)
    """The grid belongs to the flex service, so this is no foreign key."""
    dso_id: Mapped[str | None]
    bus: Mapped[int | None]
    version: Mapped[int] = mapped_column(default=1)
    """The bus has its number in this version of the grid."""
    status: Mapped[str | None]
    was_approved: Mapped[bool] = mapped_column(default=False)
    asks_for_more: Mapped[bool] = mapped_column(server_default=false())
    """Its power was raised or its technology changed after its approval, and the DSO has not
    decided on that."""
    former_technology: Mapped[str | None]
    """Baselines go by this until the new technology is approved."""
    up_limit_mw: Mapped[float | None]
    down_limit_mw: Mapped[float | None]
    reason: Mapped[str | None]

    @property
    def site(self) -> int | str:
        """Return the connection, or the bus of a resource that was registered by its number."""
        site = self.bus if self.connection is None else self.connection
        assert site is not None
        return site

    @property
    def is_bare_meter(self) -> bool:
        return self.up_mw is None

    @property
    def most_mwh(self) -> float | None:
        """Return what it can move in a day and direction, if nobody recharges it for that."""
        stated = (self.energy_mwh, self.daily_energy_mwh)
        return min((mwh for mwh in stated if mwh is not None), default=None)

    @classmethod
    def has_run_limits(cls) -> ColumnElement[bool]:
        """Select the resources that cannot bear every order within their power."""
        stated = cls.energy_mwh, cls.daily_energy_mwh, cls.max_run_minutes, cls.max_runs
        times = cls.min_run_minutes + cls.rest_minutes + cls.notice_minutes
        return or_(times > 0, *(column.is_not(None) for column in stated))

    @property
    def is_current(self) -> bool:
        """Tell whether the resource is neither rejected by its DSO nor gone."""
        return self.status != "rejected" and (self.valid_until or date.max) > now().date()

    @classmethod
    def current(cls) -> ColumnElement[bool]:
        """Select the resources that are current."""
        stays = cls.valid_until.is_(None) | (cls.valid_until > now().date())
        return cls.status.is_distinct_from("rejected") & stays

    @property
    def waits_for_switch(self) -> bool:
        return self.valid_from is not None and not self.was_approved

    @classmethod
    def awaits_decision(cls) -> ColumnElement[bool]:
        return (cls.status == "pending") | cls.asks_for_more

    def is_valid_on(self, day: date) -> bool:
        return (self.valid_from or date.min) <= day < (self.valid_until or date.max)

    def meets(self, other: "ResourceRow") -> bool:
        """Tell whether two resources are both valid on any day from today on."""
        first = max(now().date(), self.valid_from or date.min, other.valid_from or date.min)
        return self.is_valid_on(first) and other.is_valid_on(first)

    def power_mw(self, direction: str) -> float:
        return (self.up_mw if direction == "up" else self.down_mw) or 0.0

    def limited_mw(self, direction: str) -> float:
        """Return the power within the DSO's limit, whatever the resource's status."""
        limit = self.up_limit_mw if direction == "up" else self.down_limit_mw
        return self.power_mw(direction) if limit is None else min(limit, self.power_mw(direction))

    def accepted_mw(self, direction: str) -> float:
        """Return the power without any rise that waits for the DSO."""
        return self.limited_mw(direction) if self.asks_for_more else self.power_mw(direction)

    @property
    def accepted_technology(self) -> str:
        return self.former_technology or self.technology

    def approved_mw(self, direction: str, day: date) -> float:
        """Return what new bids for a day may rest on."""
        is_approved = self.status in (None, "approved") and self.is_valid_on(day)
        return self.limited_mw(direction) if is_approved else 0.0

    def obstacle(self, directions: Collection[str], day: date) -> str | None:
        """Say why no new bid in these directions can rest on the resource on a day."""
        if any(self.approved_mw(direction, day) for direction in directions):
            return None
        if self.status not in (None, "approved"):
            return (
                "waits for its DSO" if self.status == "pending" else f"is {self.status} by its DSO"
            )
        if not self.is_valid_on(day):
            return f"is not yours on {day}"
        return f"has no approved power for {' or '.join(sorted(directions, reverse=True))}"

    def standing_mw(self, direction: str, day: date) -> float:
        """Return what open bids may go on resting on.

        A single rejection leaves the bids that were acknowledged. One by table sets limits of 0.
        """
        stands = self.status not in ("suspended", "pending") and self.is_valid_on(day)
        return self.limited_mw(direction) if stands else 0.0


class RevisionRow(Base):
    """An aggregator gets a new revision with every change of its resources."""

    __tablename__ = "register_revisions"

    aggregator_id: Mapped[str] = mapped_column(primary_key=True)
    revision: Mapped[str]


ADMITTED = ("approved", "suspended")
"""An operator may read the meters of the resources that have one of these statuses with it."""


class QualificationRow(Base):
    """A row says whether a resource may sell in the auctions of one operator."""

    __tablename__ = "qualifications"
    __table_args__ = (UniqueConstraint("resource_id", "operator_id"),)

    id: Mapped[str] = mapped_column(primary_key=True)
    resource_id: Mapped[str] = mapped_column(ForeignKey("resources.id"))
    operator_id: Mapped[str] = mapped_column(ForeignKey("participants.id"), index=True)
    status: Mapped[str]
    reason: Mapped[str | None]

    resource: Mapped[ResourceRow] = relationship(lazy="joined", innerjoin=True)


class UnavailabilityRow(Identified):
    __tablename__ = "unavailabilities"
    __table_args__ = (Index(None, "aggregator_id", "end"),)

    resource_id: Mapped[str] = mapped_column(ForeignKey("resources.id"))
    aggregator_id: Mapped[str]
    start: Mapped[datetime]
    end: Mapped[datetime]
    available_mw: Mapped[float]
    reason: Mapped[str | None]


class PoolRow(Base):
    """A pool of several resources never changes, and its id is the hash of theirs."""

    __tablename__ = "resource_pools"

    id: Mapped[str] = mapped_column(primary_key=True)
    members: Mapped[list[str]] = mapped_column(JSON)


HoldState = Literal["sold", "reserved", "kept", "offered", "covered"]
"""An option is `reserved`, and the power that an ordered battery has left is `kept`. A `covered`
hold does not count, since another stands for it, as a forwarded bid's does for its copy."""


class HoldRow(Base):
    """A bid or an award holds these MW of a pool in one period."""

    __tablename__ = "holds"
    __table_args__ = (
        Index(None, "aggregator_id", "first_quarter"),
        Index(None, "subject_id", "aggregator_id", "bid"),
        Index(None, "first_quarter", sqlite_where=IS_IN_AUCTION, postgresql_where=IS_IN_AUCTION),
    )

    number: Mapped[int] = mapped_column(Serial, primary_key=True)
    market: Mapped[str]
    subject_id: Mapped[str]
    buyer_id: Mapped[str]
    gate_at: Mapped[datetime]
    """From this instant on, the baselines of the pool are locked for the period."""
    aggregator_id: Mapped[str]
    kind: Mapped[str]
    """Bids of different kinds may have the same id."""
    bid: Mapped[str]
    pool_id: Mapped[str]
    state: Mapped[str]
    day: Mapped[date]
    first_quarter: Mapped[int]
    quarters: Mapped[int]
    direction: Mapped[str]
    mw: Mapped[float]
    mwh: Mapped[float]
    """So much counts against the pool's energy for the day."""
    exclusive_group: Mapped[str | None]
    alternative: Mapped[str | None]
    """Of a group's alternatives, only the largest counts."""
    line_id: Mapped[str | None]
    portfolio: Mapped[str | None]
    """A bid in an auction named its pool so."""
    missing_mw: Mapped[float] = mapped_column(server_default="0")
    """The aggregator has declared that it cannot deliver so much. That is never taken back."""
    revision: Mapped[int] = mapped_column(server_default="0")
    """This counts the changes of `missing_mw`."""

    @property
    def span(self) -> Span:
        return Span(self.first_quarter, self.quarters)

    def resize(self, mw: float) -> None:
        """Hold these MW instead, with their energy for the whole period."""
        self.mw, self.mwh = mw, mw * self.span.hours
