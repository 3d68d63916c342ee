"""Auctions: anyone may see that there is one, and only its operator may steer it."""

from collections.abc import Mapping
from decimal import Decimal
from typing import TypeVar

from pydantic import BaseModel
from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, Session, mapped_column

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.markets.lifecycle import Gated, Lifecycle
from flexclear.chassis.outbox.events import announce
from flexclear.chassis.refusals import ForbiddenError
from flexclear.contracts.events import AmountAwarded
from flexclear.contracts.registry import Role


class Operated(Gated):
    __abstract__ = True

    operator_id: Mapped[str] = mapped_column(ForeignKey("participants.id"), index=True)

    @property
    def opener_id(self) -> str:
        return self.operator_id

    def is_run_by(self, caller: Caller) -> bool:
        return Role.OPERATOR in caller.roles and caller.participant_id == self.operator_id


OperatedT = TypeVar("OperatedT", bound=Operated)


class Auctions(Lifecycle[OperatedT]):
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
