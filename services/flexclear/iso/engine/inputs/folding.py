"""Tables in which several rows with one id describe one thing."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from flexclear.contracts.iso.offers import Offered
from flexclear.core.errors import Fault, quote, refuse
from flexclear.core.tables import Table
from flexclear.iso.engine.case import bus_fault

RowT = TypeVar("RowT", bound=Offered)
ItemT = TypeVar("ItemT", bound=Offered)


@dataclass(frozen=True)
class Group(Generic[RowT]):
    rows: dict[int, RowT]
    """The rows are keyed by their numbers."""
    terms: dict[str, Any]
    """These are the terms that any of the rows gives for the whole."""

    @property
    def first_row(self) -> int:
        return next(iter(self.rows))


@dataclass(frozen=True)
class Folded(Generic[ItemT]):
    items: dict[int, ItemT]
    """Each is keyed by the number of its first row."""
    faults: list[Fault]

    def whole(self) -> list[ItemT]:
        refuse(self.faults)
        return by_id(self.items.values())


def grouped(
    table: Table[RowT],
    terms: type[Offered],
    buses: Collection[int] | None,
    kept_by: Callable[[RowT], Collection[str]] = lambda _: (),
) -> tuple[list[Group[RowT]], list[Fault]]:
    """Group the rows by id. The columns of `terms` need a value in only one row of each.

    `kept_by` names those of the columns in which a row speaks only for itself.
    """
    rows: dict[str, dict[int, RowT]] = defaultdict(dict)
    for number, row in zip(table.row_numbers, table.rows, strict=True):
        rows[row.id][number] = row
    groups, faults = [Group(numbered, {}) for numbered in rows.values()], list(table.faults)
    for group in groups:
        for number, row in group.rows.items():
            shared = (row.model_fields_set & terms.model_fields.keys()).difference(kept_by(row))
            for name, value in sorted(row.model_dump(include=shared).items()):
                if (first := group.terms.setdefault(name, value)) != value:
                    message = f"an earlier row of {quote(row.id)} has {quote(first)}"
                    faults.append(Fault(row=number, column=name, message=message))
        # A row that is left out may be the one with the bus.
        if ("bus" in group.terms or not table.faults) and (
            problem := bus_fault(group.terms.get("bus"), buses)
        ):
            faults.append(Fault(row=group.first_row, column="bus", message=problem))
    return groups, faults


def by_id(items: Iterable[ItemT]) -> list[ItemT]:
    """Sort by id, so that the order of arrival decides no tie."""
    return sorted(items, key=lambda offer: offer.id)


def terms_of(offer: Offered, terms: type[Offered]) -> dict[str, Any]:
    return {name: getattr(offer, name) for name in terms.model_fields}
