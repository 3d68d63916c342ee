"""Auctions: anyone may see that there is one, and only its operator may steer it."""

from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any, TypeVar

from pydantic import BaseModel
from sqlalchemy import ForeignKey, Select, false, select
from sqlalchemy.orm import Mapped, Session, mapped_column

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.markets.lifecycle import Gated, Lifecycle
from flexclear.chassis.metering.strictness import publish_terms
from flexclear.chassis.outbox.events import announce
from flexclear.chassis.refusals import ForbiddenError
from flexclear.chassis.resources.holds import narrow_pools
from flexclear.chassis.resources.shortfalls import cut_bids
from flexclear.chassis.resources.tables import QualificationRow, ResourceRow
from flexclear.chassis.storage.documents import ModelT
from flexclear.contracts.events import AmountAwarded
from flexclear.contracts.registry import Role
from flexclear.contracts.resources import BidsCut
from flexclear.core.settlement_terms import SettlementTerms


class Operated(Gated):
    __abstract__ = True

    operator_id: Mapped[str] = mapped_column(ForeignKey("participants.id"), index=True)
    require_resources: Mapped[bool] = mapped_column(default=False, server_default=false())
    strict: Mapped[bool] = mapped_column(default=False, server_default=false())

    @property
    def opener_id(self) -> str:
        return self.operator_id

    @property
    def settlement(self) -> dict[str, Any]:
        raise NotImplementedError

    @property
    def strict_terms(self) -> SettlementTerms | None:
        return SettlementTerms(**self.settlement) if self.strict else None

    def is_run_by(self, caller: Caller) -> bool:
        return Role.OPERATOR in caller.roles and caller.participant_id == self.operator_id


OperatedT = TypeVar("OperatedT", bound=Operated)


def qualified_with(operator_id: str) -> Select[str]:
    """Select the ids of the resources that may sell in an operator's auctions."""
    return select(QualificationRow.resource_id).filter_by(
        operator_id=operator_id, status="approved"
    )


class Auctions(Lifecycle[OperatedT]):
    def open(self, session: Session, row: OperatedT, view: Callable[[OperatedT], ModelT]) -> ModelT:
        if terms := row.strict_terms:
            horizon = row.horizon
            publish_terms(session, row.operator_id, horizon.timezone, {horizon.day: terms})
        return super().open(session, row, view)

    def cut_at_gate(self, session: Session, row: OperatedT) -> dict[str, BidsCut]:
        venue, qualified = self.venue(row), set(session.scalars(qualified_with(row.operator_id)))

        def is_admitted(resource: ResourceRow) -> bool:
            return resource.id in qualified and resource.status in (None, "approved")

        narrow_pools(session, venue, is_admitted)
        return cut_bids(session, venue, self.cuts, is_admitted)

    def admit_bids(self, session: Session, subject_id: str, bidder: str | None) -> OperatedT:
        if (row := super().admit_bids(session, subject_id, bidder)).operator_id == bidder:
            raise ForbiddenError(
                "an operator can see the bids, and so cannot bid in its own auction"
            )
        return row

    def run_by(self, session: Session, operator: Caller, auction_id: str) -> OperatedT:
        if not (row := self.find(session, auction_id)).is_run_by(operator):
            raise ForbiddenError("only the auction's operator may do this")
        return row

    def tell_of_result(
        self, session: Session, row: OperatedT, summary: BaseModel, amounts: Mapping[str, Decimal]
    ) -> None:
        """Announce a result, and tell each bidder the amount that it is owed."""
        announce(session, row.operator_id, "result.published", row.id, summary)
        self.tell_bidders(session, row, "published", summary)
        for bidder, amount in sorted(amounts.items()):
            announce(session, bidder, "awards.published", row.id, AmountAwarded(amount=amount))
