"""The tables of calls and their results."""

from datetime import datetime
from typing import Any, TypedDict

from sqlalchemy import JSON, ColumnElement, ForeignKey, false, true
from sqlalchemy.orm import Mapped, mapped_column, relationship

from flexclear.chassis.jobs.jobs import Queue
from flexclear.chassis.markets.bid_refs import BidRef
from flexclear.chassis.markets.lifecycle import Gated
from flexclear.chassis.storage.clock import now
from flexclear.chassis.storage.database import Base
from flexclear.contracts.common import GateStatus
from flexclear.contracts.flex.clearing import Mandate
from flexclear.core.settlement_terms import SettlementTerms
from flexclear.core.time import Horizon
from flexclear.flex.assessments.tables import AssessmentRow
from flexclear.flex.grids.tables import GridRow, ScheduleRow


class ProgrammeTerms(TypedDict):
    """A call keeps these rules of its programme as they were when it opened."""

    month_budget: float
    day_budget: float
    aggregators: list[str] | None
    notice_minutes: int


class CallRow(Gated):
    __tablename__ = "flex_calls"

    schedule_id: Mapped[str] = mapped_column(ForeignKey("flex_schedules.id"), index=True)
    assessment_id: Mapped[str | None] = mapped_column(ForeignKey("flex_assessments.id"))
    version: Mapped[int] = mapped_column(server_default="1")
    """The call's needs, bids and meters have the bus numbers of this version of the grid."""
    cleared_version: Mapped[int | None]
    """The sealed input, and so the DSO's result, has the indices of this version."""
    latest_forecast: Mapped[bool] = mapped_column(default=False, server_default=false())
    newer_schedule_id: Mapped[str | None]
    """This schedule of the day had superseded the call's own when the gate closed."""
    kind: Mapped[str]
    first_period: Mapped[int]
    mandate: Mapped[dict[str, Any]] = mapped_column(JSON)
    terms: Mapped[dict[str, Any]] = mapped_column(JSON)
    needs: Mapped[list[dict[str, Any]]] = mapped_column(JSON, deferred=True)
    effects: Mapped[str | None]
    """This document has the needs with each bus's effectiveness, which bidders do not see."""
    options: Mapped[dict[str, Any]] = mapped_column(JSON)
    revision: Mapped[int | None]
    """The day had this revision when the input was sealed."""
    meters: Mapped[dict[str, dict[str, list[str]]]] = mapped_column(
        JSON, default=dict, deferred=True
    )
    """These resources were at the sites that bids name, at the gate, by aggregator and site."""
    stand_in_periods: Mapped[list[int]] = mapped_column(JSON, default=list, server_default="[]")
    budget_call_id: Mapped[str | None] = mapped_column(index=True)
    """That call was given the budget. All calls that name it here spend from the same."""
    shared_budget: Mapped[float | None]
    """This is the whole of that budget. The mandate has what the other calls have left of it."""
    most_cost: Mapped[float | None]
    """The latest result costs this much if all its options are used."""
    approval: Mapped[str | None]
    approved_cost: Mapped[float | None]
    """The DSO has approved this `most_cost`, so a result up to it need not wait again."""
    proposal: Mapped[str | None]
    proposal_detail: Mapped[str | None]
    """These are the two documents of the last result that had to wait for approval."""
    programme_id: Mapped[str | None]
    programme_terms: Mapped[ProgrammeTerms | None] = mapped_column(JSON(none_as_null=True))

    schedule: Mapped[ScheduleRow] = relationship(lazy="joined", innerjoin=True)
    assessment: Mapped[AssessmentRow | None] = relationship()

    @classmethod
    def is_listed(cls) -> ColumnElement[bool]:
        """An exercise takes no bids, and is found through its update or its activations."""
        return cls.kind != "exercise"

    @property
    def status(self) -> GateStatus:
        """A result that waits for approval is not published, so its bids stay held."""
        return "clearing" if self.awaits_approval else super().status

    @property
    def awaits_approval(self) -> bool:
        return self.approval == "pending" and not self.cancelled

    def admits(self, aggregator: str) -> bool:
        admitted = self.programme_terms["aggregators"] if self.programme_terms else None
        return admitted is None or aggregator in admitted

    @property
    def first_to_order(self) -> int:
        """Return the first period that can still be ordered. A programme orders none that runs."""
        if self.programme_id is None:
            return self.first_period
        next_to_begin = min(self.horizon.period_at(now()), self.horizon.period_count) + 1
        return max(self.first_period, next_to_begin)

    @property
    def stated_mandate(self) -> Mandate:
        return Mandate(kind=self.kind, **self.mandate)

    @property
    def horizon(self) -> Horizon:
        return self.schedule.horizon

    @property
    def grid(self) -> GridRow:
        return self.schedule.grid

    @property
    def cleared_schedule_id(self) -> str | None:
        if self.input_hash is None:
            return None
        return (self.latest_forecast and self.newer_schedule_id) or self.schedule_id

    @property
    def opener_id(self) -> str:
        return self.grid.dso_id

    @property
    def queue(self) -> Queue:
        return Queue.GENERAL if self.kind == "day_ahead" else Queue.REAL_TIME

    @property
    def takes_bids(self) -> bool:
        return self.kind != "exercise"

    @property
    def strict_terms(self) -> SettlementTerms | None:
        return SettlementTerms(**self.terms) if self.programme_id and self.takes_bids else None


class ResultRow(Base):
    """The call is the key, so that the database itself refuses a second result."""

    __tablename__ = "flex_results"

    call_id: Mapped[str] = mapped_column(ForeignKey("flex_calls.id"), primary_key=True)
    document: Mapped[str] = mapped_column(ForeignKey("documents.digest"))
    grid_detail: Mapped[str] = mapped_column(ForeignKey("documents.digest"))
    created_at: Mapped[datetime] = mapped_column(default=now)


class BackedRow(Base):
    """These columns are empty unless a bid names what stands behind it."""

    __abstract__ = True

    resources: Mapped[str | None]
    portfolio: Mapped[str | None]
    area: Mapped[str | None]
    pool_id: Mapped[str | None]
    """These are the resources that the names meant, as far as they were left at the gate."""

    @property
    def backing(self) -> dict[str, str | None]:
        return {"resources": self.resources, "portfolio": self.portfolio, "area": self.area}


class CallBidRow(BackedRow):
    """The bids of every product have this key."""

    __abstract__ = True

    call_id: Mapped[str] = mapped_column(ForeignKey("flex_calls.id"), primary_key=True)
    aggregator: Mapped[str] = mapped_column(ForeignKey("participants.id"), primary_key=True)
    id: Mapped[str] = mapped_column(primary_key=True)

    @property
    def case_id(self) -> str:
        return BidRef(self.aggregator, self.id).case_id

    @classmethod
    def is_at_site(cls, call: CallRow, aggregator: str | None) -> ColumnElement[bool]:
        """Select a call's bids that name no resources: an aggregator's, or everybody's."""
        whose = cls.aggregator == aggregator if aggregator else true()
        return (cls.call_id == call.id) & cls.pool_id.is_(None) & whose
