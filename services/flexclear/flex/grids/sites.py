"""Where resources, bids and awards lie in each version of a grid."""

from datetime import date
from functools import cached_property
from typing import Self

from sqlalchemy.orm import Session

from flexclear.core.errors import quote
from flexclear.core.grid.model import Grid
from flexclear.flex.grids import history
from flexclear.flex.grids.table_kinds import connection_buses
from flexclear.flex.grids.tables import VersionRow

Site = int | str
"""A site is a bus, by its number in some version, or a connection, by the DSO's id for it."""


def site_of(bus: int, connection: str | None) -> Site:
    return bus if connection is None else connection


def site_name(site: Site) -> str:
    return f"connection {quote(site)}" if isinstance(site, str) else f"bus {site}"


def site_key(site: Site) -> str:
    """Return a site as text, in which no connection can pass for a bus."""
    return f"connection/{site}" if isinstance(site, str) else str(site)


def location(session: Session, grid_id: str, site: Site, version: int) -> str:
    """Return the name that settlement has for a site, which is the same in all versions."""
    if isinstance(site, int) and version != history.FIRST_VERSION:
        identity = history.numbering(session, grid_id, version).identity("bus", site)
        assert identity is not None
        site = identity
    return f"{grid_id}/{site_key(site)}"


class Locator:
    """A locator finds in one version the sites that were named in any version."""

    def __init__(self, session: Session, grid_id: str, version: int) -> None:
        self.session, self.grid_id, self.version = session, grid_id, version
        self._isolated: dict[str, int] = {}

    @classmethod
    def on_day(cls, session: Session, grid_id: str, day: date) -> Self:
        """Return the locator for the version that is in force on a day."""
        return cls(session, grid_id, history.in_force(session, grid_id, day).number)

    @cached_property
    def row(self) -> VersionRow:
        return history.version(self.session, self.grid_id, self.version)

    def site(self, site: Site, named_in: int) -> Site | None:
        """Return what this version calls a site, or None for a bus that it does not have."""
        return site if isinstance(site, str) else self.bus(site, named_in)

    def bus(self, site: Site, named_in: int) -> int | None:
        """Return the bus at which a site lies, or None if this version has no place for it."""
        if isinstance(site, str):
            return self.connection_bus(site)
        if named_in == self.version:
            return site
        moved = history.renumbering(self.session, self.grid_id, named_in, self.version)
        return moved.index("bus", site)

    def connection_bus(self, connection: str) -> int | None:
        return self.connection_buses.get(connection)

    def bus_in_case(self, site: Site, named_in: int) -> int:
        """Return a site's bus. One that is gone gets its own, which `with_isolated_buses` adds."""
        if (bus := self.bus(site, named_in)) is not None:
            return bus
        name = location(self.session, self.grid_id, site, named_in)
        if name not in self._isolated:
            taken = history.numbering(self.session, self.grid_id, self.version)
            free = max(self._isolated.values(), default=-1) + 1
            for run in taken.runs["bus"]:
                if run.first_index <= free < run.first_index + run.length:
                    free = run.first_index + run.length
            self._isolated[name] = free
        return self._isolated[name]

    def has_bus(self, bus: int) -> bool:
        numbering = history.numbering(self.session, self.grid_id, self.version)
        return numbering.identity("bus", bus) is not None

    def with_isolated_buses(self, grid: Grid) -> Grid:
        """Add the buses that `bus_in_case` has given out, at which nothing has any effect."""
        buses = grid.table("bus")
        if not (added := sorted(set(self._isolated.values()) - set(buses.rows))):
            return grid
        own = {"name": "no longer in the grid", "in_service": True, "geo": None, "origin_id": None}
        columns = {
            name: [*cells, *[own.get(name, cells[0])] * len(added)]
            for name, cells in buses.columns.items()
        }
        longer = buses.model_copy(update={"rows": [*buses.rows, *added], "columns": columns})
        return grid.model_copy(update={"tables": grid.tables | {"bus": longer}})

    @cached_property
    def connection_buses(self) -> dict[str, int]:
        return connection_buses(self.session, self.row)
