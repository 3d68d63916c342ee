"""Auctions: anyone may see that there is one, and only its operator may steer it."""

from collections.abc import Callable
from typing import TypeVar

from sqlalchemy import ForeignKey, select
from sqlalchemy.orm import Mapped, Session, mapped_column

from flexclear.chassis.gates import Gated, Lifecycle
from flexclear.chassis.keys import Caller
from flexclear.chassis.paging import ItemT, Window
from flexclear.chassis.refusals import ForbiddenError, NotFoundError
from flexclear.contracts.common import Page, Pending
from flexclear.contracts.registry import Role


class Operated(Gated):
    __abstract__ = True

    operator_id: Mapped[str] = mapped_column(ForeignKey("participants.id"), index=True)

    def is_run_by(self, caller: Caller) -> bool:
        return Role.OPERATOR in caller.roles and caller.participant_id == self.operator_id

    def refuse_own_bids(self, bidder: str) -> None:
        if bidder == self.operator_id:
            raise ForbiddenError(
                "an operator can see the bids, and so cannot bid in its own auction"
            )


OperatedT = TypeVar("OperatedT", bound=Operated)


class Auctions(Lifecycle[OperatedT]):
    def find(self, session: Session, auction_id: str) -> OperatedT:
        if (row := session.get(self.table, auction_id)) is None:
            raise NotFoundError(self.noun, auction_id)
        return row

    def own(self, session: Session, operator: Caller, auction_id: str) -> OperatedT:
        if not (row := self.find(session, auction_id)).is_run_by(operator):
            raise ForbiddenError("only the auction's operator may do this")
        return row

    def page(
        self, session: Session, window: Window, only_open: bool, view: Callable[[OperatedT], ItemT]
    ) -> Page[ItemT]:
        query = select(self.table).where(self.table.is_open()) if only_open else select(self.table)
        return window.of_query(session, query, self.table.id, view)

    def pending(self, session: Session, caller: Caller, auction_id: str) -> Pending | None:
        """None once the result is published."""
        row = self.find(session, auction_id)
        return self.awaiting(row, with_cause=row.is_run_by(caller))
