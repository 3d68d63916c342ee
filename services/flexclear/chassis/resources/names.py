"""Finding the resources that a table names."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from functools import cache
from operator import attrgetter
from typing import Any, TypeVar

from sqlalchemy import ColumnElement, false, or_
from sqlalchemy.orm import Session

from flexclear.chassis.resources.lookup import by_text, narrowed
from flexclear.chassis.resources.pools import fresh
from flexclear.chassis.resources.tables import ResourceRow
from flexclear.chassis.storage.rows import among
from flexclear.contracts.resources import MAX_ENTRIES, Selected
from flexclear.core.backing import SEPARATOR, Backing
from flexclear.core.errors import Fault, InputError, quote, refuse
from flexclear.core.tables import Table
from flexclear.core.tables.ids import MOST_DIGITS, known_id, rounding_advice

BackingT = TypeVar("BackingT", bound=Backing)


class Names:
    """A resource goes by its id, or by a name or connection that no other of these has."""

    def __init__(self, resources: Iterable[ResourceRow], are_own: bool = True) -> None:
        """A DSO or an operator looks at resources that are not its own."""
        rows = list(resources)
        self._named = by_text(rows, lambda _: are_own)
        self._members: dict[str, list[ResourceRow]] = defaultdict(list)
        for row in rows:
            if row.portfolio and row.status != "rejected":
                self._members[row.portfolio].append(row)

    def one(self, name: str, column: str = "resource") -> ResourceRow | Fault:
        found = self._named.get(known_id(name, self._named) or name, [])
        found = narrowed(found, [attrgetter("is_current")])
        if len(found) == 1:
            return found[0]
        if found:
            return Fault(column=column, message=f"several resources are {quote(name)}: give its id")
        message = f"you have no resource {quote(name)} here{rounding_advice(name)}"
        return Fault(column=column, message=message)

    def listed(self, text: str) -> list[ResourceRow] | Fault:
        """Return the resources of a bid's column `resources`."""
        found = []
        for name in [text] if text in self._named else names_in(text):
            if isinstance(row := self.one(name, "resources"), Fault):
                return row
            found.append(row)
        return found or Fault(column="resources", message="names no resource")

    def behind(self, backing: Backing) -> list[ResourceRow] | Fault:
        """Return the resources that a bid names in one of its two columns."""
        if backing.resources and backing.portfolio:
            return Fault(column="resources", message="give either resources or a portfolio")
        if backing.resources:
            return self.listed(backing.resources)
        return self.members(backing.portfolio or "")

    def members(self, portfolio: str) -> list[ResourceRow] | Fault:
        message = f"you have no resource in a portfolio {quote(portfolio)} here"
        return self._members.get(portfolio) or Fault(column="portfolio", message=message)


def whole_backings(
    table: Table[Any], form: type[BackingT]
) -> tuple[dict[str, BackingT], list[Fault]]:
    """Return by id what the bids of a table name, which may stand in any of their rows."""
    terms: dict[str, dict[str, str]] = defaultdict(dict)
    faults = []
    for column in (name for name in form.model_fields if any(table.columns[name])):
        cells = zip(table.row_numbers, table.columns["id"], table.columns[column], strict=True)
        for row, bid, cell in cells:
            if cell and (first := terms[bid].setdefault(column, cell)) != cell:
                message = f"an earlier row of {quote(bid)} has {quote(first)}"
                faults.append(Fault(row=row, column=column, message=message))
    alike = cache(form)  # Most bids of a table name the same.
    return {bid: alike(**named) for bid, named in terms.items()}, faults


def names_in(text: str) -> list[str]:
    return [name for part in text.split(SEPARATOR) if (name := part.strip())]


def named_as(texts: Iterable[str], portfolios: Collection[str] = ()) -> ColumnElement[bool]:
    """Select at least the resources that these names, lists of names and portfolios could mean."""
    names = {name for text in texts for name in (text, *names_in(text))}
    digits = [name for name in names if name.isdigit()] if len(names) < 1000 else []
    names.update(name.zfill(width) for name in digits for width in range(MOST_DIGITS + 1))
    columns = (ResourceRow.id, ResourceRow.name, ResourceRow.connection) if names else ()
    in_portfolio = among(ResourceRow.portfolio, portfolios) if portfolios else false()
    return or_(in_portfolio, *(among(column, names) for column in columns))


def resources_in(
    session: Session, table: Table[Any], among_these: ColumnElement[bool], are_own: bool = False
) -> list[ResourceRow]:
    """Return the resource that each row names, or refuse the table with all its faults."""
    written = table.columns["resource"]
    names = Names(session.scalars(fresh().where(among_these, named_as(written))), are_own)
    found, faults, first_rows = [], list(table.faults), dict[str, int]()
    for row, name in zip(table.row_numbers, written, strict=True):
        if isinstance(resource := names.one(name), Fault):
            faults.append(resource.model_copy(update={"row": row}))
        elif (first := first_rows.setdefault(resource.id, row)) != row:
            faults.append(Fault(row=row, column="resource", message=f"is also in row {first}"))
        else:
            found.append(resource)
    refuse(faults)
    return found


def selected(
    session: Session, aggregator: str, rows: Mapping[int, Selected], faults: list[Fault]
) -> list[tuple[int, ResourceRow]]:
    """Return each resource that these rows name, with its row. Add what is wrong to `faults`."""
    texts = {row.resource for row in rows.values() if row.resource}
    portfolios = {row.portfolio for row in rows.values() if row.portfolio}
    own = fresh().filter_by(aggregator_id=aggregator).where(ResourceRow.up_mw.is_not(None))
    names, found = Names(session.scalars(own.where(named_as(texts, portfolios)))), []
    for number, row in rows.items():
        meant: ResourceRow | list[ResourceRow] | Fault
        if (row.resource is None) == (row.portfolio is None):
            meant = Fault(column="resource", message="give either a resource or a portfolio")
        else:
            meant = names.one(row.resource) if row.resource else names.members(row.portfolio or "")
        if isinstance(meant, Fault):
            faults.append(meant.model_copy(update={"row": number}))
        else:
            found += [(number, one) for one in (meant if isinstance(meant, list) else [meant])]
        if len(found) > MAX_ENTRIES:
            raise InputError(f"the table may name at most {MAX_ENTRIES:,} resources in all")
    return found
