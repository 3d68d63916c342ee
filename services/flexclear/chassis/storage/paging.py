"""Cutting lists into pages by cursor."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from sqlalchemy import Select
from sqlalchemy.orm import InstrumentedAttribute, Session

from flexclear.contracts.common import Page
from flexclear.core.errors import Fault, InputError

ItemT = TypeVar("ItemT")


@dataclass(frozen=True)
class Window:
    """A window is the part of a list that is asked for. Without a limit, it is all the rest."""

    after: str | None = None
    limit: int | None = None
    reverse: bool = False

    def of_query(
        self,
        session: Session,
        query: Select[Any],
        key: InstrumentedAttribute[str],
        view: Callable[[Any], ItemT],
    ) -> Page[ItemT]:
        """Cut a page in the order of a unique key, whose last value is the cursor."""
        if self.after is not None:
            query = query.where(key < self.after if self.reverse else key > self.after)
        query = query.order_by(key.desc() if self.reverse else key)
        rows = session.scalars(query.limit(self.limit and self.limit + 1)).all()
        shown = rows[: self.limit]
        cursor = getattr(shown[-1], key.key) if len(rows) > len(shown) else None
        return Page(items=[view(row) for row in shown], next=cursor)

    def of_sorted(self, items: Sequence[ItemT], key: Callable[[ItemT], str]) -> Page[ItemT]:
        """Cut a page from a short list that is sorted by a unique key, and may grow anywhere."""
        rest = list(items[::-1] if self.reverse else items)
        if (after := self.after) is not None:
            rest = [row for row in rest if (key(row) < after if self.reverse else key(row) > after)]
        shown = rest[: self.limit]
        return Page(items=shown, next=key(shown[-1]) if len(rest) > len(shown) else None)

    def of_list(self, items: Sequence[ItemT]) -> Page[ItemT]:
        """Cut a page from a list that never changes, where a position is a sound cursor."""
        if not (after := self.after or "0").isascii() or not after.isdigit():
            raise InputError(Fault(field="after", message="is not a cursor of this list"))
        items = items[::-1] if self.reverse else items
        end = int(after) + (self.limit or len(items))
        cursor = str(end) if end < len(items) else None
        return Page(items=list(items[int(after) : end]), next=cursor)

    def of_cells(self, cells: Sequence[tuple[Any, ...]], view: Callable[..., ItemT]) -> Page[ItemT]:
        """Cut a page from a long list that never changes, and make models of that page alone."""
        page = self.of_list(cells)
        return Page(items=[view(*cell) for cell in page.items], next=page.next)
