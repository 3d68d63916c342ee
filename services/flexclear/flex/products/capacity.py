"""How much of their approved capacity aggregators have left, on one grid and day."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, func, or_, select, true
from sqlalchemy.orm import Session

from flexclear.chassis.storage.rows import among
from flexclear.core.errors import Fault
from flexclear.flex.grids.sites import Site, site_name, site_of

ROUNDING_MW = 1e-9


class Place(NamedTuple):
    """A place says where, when and in which direction an aggregator moves load."""

    aggregator: str
    site: Site
    period: int
    direction: str


class Claim(NamedTuple):
    """A bid or an award holds these MW at a place. One that is being posted has a row."""

    place: Place
    mw: float
    row: int | None = None


class Selection(NamedTuple):
    """This narrows a search for claims. None selects all, and an answer may hold others too."""

    aggregators: Collection[str] | None = None
    buses: Collection[int] | None = None
    periods: Collection[int] | None = None

    def of_aggregators(self, column: Any) -> ColumnElement[bool]:
        return true() if self.aggregators is None else column.in_(self.aggregators)

    def of_buses(self, table: Any) -> ColumnElement[bool]:
        """A connection may have moved since its row was stored, so its bus narrows nothing."""
        return or_(among(table.bus, self.buses), table.connection.is_not(None))

    def summed(self, session: Session, mw: Any, rows: ColumnElement[bool]) -> list[Claim]:
        """Add up the column `mw` by place, in a table of bids or awards."""
        table = mw.class_
        key = table.aggregator, table.bus, table.connection, table.period, table.direction
        near = self.of_buses(table), among(table.period, self.periods)
        query = select(*key, func.sum(mw)).where(rows).group_by(*key)
        totals = session.execute(query.where(self.of_aggregators(table.aggregator), *near))
        return [
            Claim(Place(aggregator, site_of(bus, connection), period, direction), total)
            for aggregator, bus, connection, period, direction, total in totals
        ]


@dataclass
class Capacity:
    approved: dict[tuple[str, Site, str], float] = field(default_factory=lambda: defaultdict(float))
    """These are the MW of the approved resources, by aggregator, site and direction."""
    here: dict[Place, float] = field(default_factory=lambda: defaultdict(float))
    """These MW are bid in this call."""
    elsewhere: dict[Place, float] = field(default_factory=lambda: defaultdict(float))
    """These MW are sold, reserved or bid in the day's other calls, or in other markets."""

    def faults(self, claims: Iterable[Claim], mw_column: str = "quantity_mw") -> Iterator[Fault]:
        """Find the claims that do not fit. A row that claims many periods is named only once."""
        claimed: dict[Place, float] = defaultdict(float)
        named: set[tuple[int | None, str]] = set()
        for place, mw, row in claims:
            aggregator, site, period, direction = place
            claimed[place] += mw
            if row is not None and (row, direction) in named:
                continue
            other = self.elsewhere.get(place, 0)
            total = claimed[place] + self.here.get(place, 0) + other
            if (approved := self.approved.get((aggregator, site, direction))) is None:
                message = f"you have no approved resource for {direction} at {site_name(site)}"
                named.add((row, direction))
                column = "connection" if isinstance(site, str) else "bus"
                yield Fault(row=row, column=column, message=message)
            elif total > approved + ROUNDING_MW:
                message = (
                    f"your {direction} bids at {site_name(site)} in period {period} come to "
                    f"{total:.9g} MW, and {approved:.9g} MW is approved"
                )
                if other:
                    message += f"; {other:.9g} MW of it is sold or bid in other calls or markets"
                named.add((row, direction))
                yield Fault(row=row, column=mw_column, message=message)

    def take(self, claims: Iterable[Claim]) -> None:
        for claim in claims:
            self.here[claim.place] += claim.mw
