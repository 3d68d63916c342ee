"""Which connections lie in each area of a grid's version."""

from collections import defaultdict

from sqlalchemy.orm import Session

from flexclear.chassis.storage.memory import Memory
from flexclear.core.grid.connections import Connections
from flexclear.flex.grids.table_kinds import AREAS, CONNECTIONS
from flexclear.flex.grids.tables import VersionRow

_AREAS = Memory[tuple[str, ...], dict[str, frozenset[str]]](most=8)


def area_connections(session: Session, version: VersionRow) -> dict[str, frozenset[str]]:
    """Return each area's connections, among which are those of the elements that it names."""

    def read() -> dict[str, frozenset[str]]:
        rows, of_element = CONNECTIONS.rows(session, version), defaultdict(list)
        for row in rows:
            of_element[row.element, row.index].append(row.connection)
        members = Connections(connections=rows, areas=AREAS.rows(session, version)).members()
        return {
            area: frozenset(
                connection
                for row in listed
                for connection in (
                    [row.connection] if row.connection else of_element[row.element, row.index]
                )
            )
            for area, listed in members.items()
        }

    stored = (version.tables.get(kind.name) for kind in (CONNECTIONS, AREAS))
    return _AREAS.recall(tuple(table["document"] if table else "" for table in stored), read)
