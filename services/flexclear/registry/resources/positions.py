"""Use case: what each of an aggregator's resources holds on a day, over all markets."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.resources.book import Book
from flexclear.chassis.resources.names import named_as
from flexclear.chassis.resources.tables import ResourceRow
from flexclear.chassis.settlement.spans import Span
from flexclear.chassis.storage.paging import Window
from flexclear.contracts.common import Page
from flexclear.contracts.resources import Position
from flexclear.core.allocation import Allocation
from flexclear.core.model import Label
from flexclear.core.time import Day, Horizon, PeriodMinutes, Zone

_FIELDS = {
    "sold": "sold_mw",
    "reserved": "reserved_mw",
    "kept": "reserved_mw",
    "offered": "offered_mw",
}
_DECIMALS = 9

_Claimant = tuple[str, str]
"""This is a pool, and the field of a position in which its MW are shown."""


def list_positions(
    session: Session,
    aggregator: Caller,
    window: Window,
    day: Day,
    timezone: Zone,
    period_minutes: PeriodMinutes = 15,
    resource: Label | None = None,
) -> Page[Position]:
    """A row for each resource, period and direction that holds anything. Pages count resources."""
    horizon, owner = (
        Horizon(day=day, timezone=timezone, period_minutes=period_minutes),
        aggregator.participant_id,
    )
    own = select(ResourceRow).filter_by(aggregator_id=owner)
    page = window.of_query(
        session,
        own.where(named_as([resource])) if resource else own,
        ResourceRow.id,
        lambda row: row,
    )
    book = Book(session, [owner], Span.between(horizon.start, horizon.end))
    shares = _Shares(book, horizon)
    return Page(items=[line for row in page.items for line in shares.of(row)], next=page.next)


class _Shares:
    """This shares out all holds of a day, and shows a part's MW on its resources pro rata."""

    def __init__(self, book: Book, horizon: Horizon) -> None:
        self._book, self._horizon = book, horizon
        self._part_of = {row.id: part for part, rows in enumerate(book.parts) for row in rows}
        self._part_mw = book.part_mw(ResourceRow.limited_mw)
        self._step = step = book.slice_length(Span.of(horizon, 1))
        self._allocations: dict[tuple[str, int], Allocation[_Claimant]] = {}
        for cell, mw in book.demands():
            for quarter in cell.span.quarters[::step] if cell.state in _FIELDS else ():
                capacity_of = partial(self._part_mw, cell.direction, Span(quarter, step))
                new = Allocation[_Claimant](
                    capacity_of, lambda claimant: book.parts_of[claimant[0]]
                )
                allocation = self._allocations.setdefault((cell.direction, quarter), new)
                allocation.add((cell.pool_id, _FIELDS[cell.state]), mw)

    def of(self, row: ResourceRow) -> Iterator[Position]:
        for period in range(1, self._horizon.period_count + 1) if row.id in self._part_of else ():
            span = Span.of(self._horizon, period)
            for direction in ("up", "down"):
                if held := self._held_mw(row, direction, span):
                    capacity_mw = self._book.available_mw(row, row.limited_mw(direction), span)
                    yield Position(
                        resource_id=row.id,
                        name=row.name,
                        period=period,
                        direction=direction,
                        capacity_mw=capacity_mw,
                        **{field: round(held[field], _DECIMALS) for field in _FIELDS.values()},
                    )

    def _held_mw(self, row: ResourceRow, direction: str, period: Span) -> dict[str, float]:
        """Return the MW by field, in the part of a period in which they are most."""
        part, slices = self._part_of[row.id], []
        for quarter in period.quarters[:: self._step]:
            slices.append(held := defaultdict[str, float](float))
            if allocation := self._allocations.get((direction, quarter)):
                span = Span(quarter, self._step)
                own_mw = self._book.available_mw(row, row.limited_mw(direction), span)
                for (_, field), mw in allocation.shares(part).items() if own_mw else ():
                    held[field] += mw * own_mw / self._part_mw(direction, span, part)
        return max(slices, key=lambda held: sum(held.values()))
