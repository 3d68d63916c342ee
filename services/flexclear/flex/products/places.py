"""Where a bid lies, by the resources, the connection or the bus that it names."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

from pydantic import BaseModel
from sqlalchemy.orm import Session

from flexclear.core.errors import Fault, quote
from flexclear.core.tables import Table
from flexclear.core.tables.ids import known_id, rounding_advice
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.grids.sites import Locator, Site
from flexclear.flex.products.backers import Backed

FormT = TypeVar("FormT", bound=BaseModel)

_Placed = tuple[int, str | None]
"""A bid is stored with a bus, and with a connection if its resources have one."""


class Places:
    """A bid is for the resources that were registered the way it names its place.

    Where there are none, a connection stands for its bus, and a bus for the bidder's only
    connection there. So no resource can be sold once under each name.
    """

    def __init__(self, session: Session, call: CallRow, in_call: Locator) -> None:
        self._session, self._schedule, self._in_call = session, call.schedule, in_call
        self._in_force: Locator | None = None

    def placed(
        self, sites: set[Site], table: Table[FormT], backed: Mapping[str, Backed | Fault]
    ) -> Table[FormT]:
        """Return the table with a bus in each row. A row that has no place becomes a fault.

        The bidder has approved resources at `sites`. `backed` has those that bids name, by id.
        """
        columns, faults, kept = table.columns, list(table.faults), dict[int, _Placed]()
        known: dict[tuple[int | None, str | None], _Placed | Fault] = {}
        named = zip(columns["bus"], columns["connection"], strict=True)
        for at, (bid, name) in enumerate(zip(columns["id"], named, strict=True)):
            if bid in backed:
                place = _of_backers(backed[bid], *name)
            else:
                place = known.get(name) or known.setdefault(name, self._place(sites, *name))
            if isinstance(place, Fault):
                faults.append(place.model_copy(update={"row": table.row_numbers[at]}))
            else:
                kept[at] = place
        if not backed and all(name == place for name, place in known.items()):
            return table
        columns = {name: [cells[at] for at in kept] for name, cells in columns.items()}
        columns["bus"] = [bus for bus, _ in kept.values()]
        columns["connection"] = [connection for _, connection in kept.values()]
        numbers = [table.row_numbers[at] for at in kept]
        return replace(table, row_numbers=numbers, columns=columns, faults=faults)

    def _place(self, sites: set[Site], bus: int | None, connection: str | None) -> _Placed | Fault:
        if connection is not None:
            return self._of_connection(sites, self._meant(sites, connection), bus)
        if bus is None:
            return Fault(
                column="bus", message="give a bus or a connection, resources or a portfolio"
            )
        if bus in sites:
            return bus, None
        here = sorted(site for site in sites if isinstance(site, str) and self._bus(site) == bus)
        if len(here) > 1:
            message = f"you have several connections at bus {bus}: name one, as {quote(here[0])}"
            return Fault(column="bus", message=message)
        return bus, here[0] if here else None

    def _meant(self, sites: set[Site], written: str) -> str:
        """Restore the leading zeros that a spreadsheet has taken from a bidder's own connection."""
        in_grid = self._in_call.connection_buses
        if written in in_grid:
            return written
        own = {site for site in sites if isinstance(site, str)}
        meant = known_id(written, own) or known_id(written, in_grid)
        return meant if meant and (meant in sites or in_grid[meant] in sites) else written

    def _of_connection(
        self, sites: set[Site], connection: str, given_bus: int | None
    ) -> _Placed | Fault:
        name, is_own = quote(connection), connection in sites
        if not is_own and self._in_call.connection_bus(connection) not in sites:
            message = (
                f"you have no approved resource at connection {name}{rounding_advice(connection)}"
            )
            return Fault(column="connection", message=message)
        if (bus := self._bus(connection)) is None:
            message = f"the connection {name} is not in the grid on {self._schedule.day}"
            return Fault(column="connection", message=message)
        if given_bus not in (None, bus):
            return Fault(column="bus", message=f"the connection {name} is at bus {bus}")
        return bus, connection if is_own else None

    def _bus(self, connection: str) -> int | None:
        """Return a connection's bus in the call's version, or else in the one that holds now."""
        if (bus := self._in_call.connection_bus(connection)) is not None:
            return bus
        if self._in_force is None:
            schedule = self._schedule
            self._in_force = Locator.on_day(self._session, schedule.grid_id, schedule.day)
        return self._in_force.connection_bus(connection)


def _of_backers(backed: Backed | Fault, bus: int | None, connection: str | None) -> _Placed | Fault:
    """A bid that names its resources may also give their site, if they have only one."""
    if isinstance(backed, Fault):
        return backed
    advice = f"not all resources {backed.pool.label} lie there: leave it empty"
    if connection is not None and not known_id(connection, [backed.connection or ""]):
        return Fault(column="connection", message=advice)
    if bus is not None and backed.buses != {bus}:
        return Fault(column="bus", message=advice)
    return backed.bus, backed.connection
