"""The rows of one table that a caller may see. Any other row does not exist for that caller."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, Generic

from sqlalchemy import ColumnElement, Select, false, or_, select
from sqlalchemy.orm import InstrumentedAttribute, Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.refusals import existing
from flexclear.chassis.storage.paging import ItemT, Window
from flexclear.chassis.storage.rows import RowT
from flexclear.contracts.common import Page
from flexclear.contracts.registry import Role


@dataclass(frozen=True)
class Visible(Generic[RowT, ItemT]):
    noun: str
    id_column: InstrumentedAttribute[str]
    query: Callable[[Caller], Select[RowT]]
    view: Callable[[RowT], ItemT]
    view_for: Callable[[Caller, RowT], ItemT] | None = None
    """Where callers see different parts of a row, `get` and `page` use this in place of `view`."""

    def find(self, session: Session, caller: Caller, row_id: str) -> RowT:
        row = session.scalar(self.query(caller).where(self.id_column == row_id))
        return existing(row, self.noun, row_id)

    def get(self, session: Session, caller: Caller, row_id: str) -> ItemT:
        return self._view_of(caller)(self.find(session, caller, row_id))

    def page(
        self, session: Session, caller: Caller, window: Window, *only: ColumnElement[bool]
    ) -> Page[ItemT]:
        query = self.query(caller).where(*only)
        return window.of_query(session, query, self.id_column, self._view_of(caller))

    def _view_of(self, caller: Caller) -> Callable[[RowT], ItemT]:
        return partial(self.view_for, caller) if self.view_for else self.view


def owned_by(
    noun: str, owner: InstrumentedAttribute[str], view: Callable[[RowT], ItemT], *joins: Any
) -> Visible[RowT, ItemT]:
    """Show the rows that name the caller in the column `owner`, or whose `joins` do."""
    table = (*joins, owner)[0].class_
    rows = reduce(Select.join, joins, select(table))
    return Visible(noun, table.id, lambda caller: rows.where(owner == caller.participant_id), view)


def in_any_role(
    caller: Caller, columns: Mapping[Role, InstrumentedAttribute[Any]]
) -> ColumnElement[bool]:
    """Select the rows that name the caller in the column of one of its roles."""
    roles = caller.roles & columns.keys()
    return or_(false(), *(columns[role] == caller.participant_id for role in roles))
