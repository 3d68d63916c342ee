"""What a forecast can be for: an element, a connection or an area."""

import re
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from flexclear.core.errors import quote
from flexclear.core.grid.connections import Connections
from flexclear.core.grid.elements import INJECTION_SIGN, Element
from flexclear.core.grid.model import Grid
from flexclear.core.tables.ids import known_id, unknown_connection

ElementId = tuple[Element, int]

_ELEMENT = re.compile(r"(load|sgen|storage|gen)[ _:./]?(\d{1,10})", re.ASCII | re.IGNORECASE)
_KINDS: dict[str, Element] = {name: name for name in INJECTION_SIGN}


@dataclass(frozen=True, order=True)
class Place:
    kind: Literal["element", "connection", "area"]
    name: str
    elements: tuple[ElementId, ...]

    def __str__(self) -> str:
        return self.name if self.kind == "element" else f"the {self.kind} {quote(self.name)}"


class Places:
    """These are the places of one grid. Looking up an unusable one raises a `ValueError`."""

    def __init__(self, grid: Grid, connections: Connections) -> None:
        self.grid, self.connections = grid, connections
        self._indexes = {name: set(grid.table(name).rows) for name in INJECTION_SIGN}

    def element(self, element: Element, index: int) -> Place:
        if index not in self._indexes[element]:
            raise ValueError(f"the grid has no {element} {index}")
        return Place("element", f"{element} {index}", ((element, index),))

    def connection(self, written: str) -> Place:
        if (name := known_id(written, self._of_connections)) is None:
            raise ValueError(unknown_connection(written, bool(self._of_connections)))
        return self._usable(Place("connection", name, tuple(self._of_connections[name])))

    def area(self, written: str) -> Place:
        if (name := known_id(written, self._of_areas)) is None:
            reason = "" if self._of_areas else ": no areas have been given for the grid"
            raise ValueError(f"there is no feeder, substation or area {quote(written)}{reason}")
        return self._usable(Place("area", name, self._of_areas[name]))

    def has(self, name: str) -> bool:
        """Say whether a name, without a word on its kind, is that of any place."""
        tables = (self._of_connections, self._of_areas)
        return any(known_id(name, table) for table in tables) or bool(_ELEMENT.fullmatch(name))

    def named(self, name: str) -> Place:
        """Return the connection or area of this name, or an element that is named like `load 3`."""
        connection, area = known_id(name, self._of_connections), known_id(name, self._of_areas)
        if connection and area and self.connection(name).elements != self.area(name).elements:
            raise ValueError(f"{quote(name)} is both a connection and an area: rename one")
        if connection or area:
            return self.connection(name) if connection else self.area(name)
        if found := _ELEMENT.fullmatch(name):
            return self.element(_KINDS[found[1].lower()], int(found[2]))
        has_names = bool(self._of_connections or self._of_areas)
        raise ValueError(unknown_connection(name, has_names, "connection or area"))

    @cached_property
    def connections_of(self) -> dict[ElementId, list[str]]:
        """Return the connections behind each element. A lumped load has several."""
        found = defaultdict(list)
        for name, elements in self._of_connections.items():
            for element in elements:
                found[element].append(name)
        return dict(found)

    def _usable(self, place: Place) -> Place:
        if not place.elements:
            raise ValueError(f"{place} has no load or generator whose power a schedule could set")
        for element, index in place.elements:
            if index not in self._indexes[element]:
                raise ValueError(f"{place} has {element} {index}, which is not in the grid")
        return place

    @cached_property
    def _of_connections(self) -> dict[str, list[ElementId]]:
        found: dict[str, list[ElementId]] = {}
        for row in self.connections.connections:
            elements = found.setdefault(row.connection, [])
            if row.element and row.index is not None:
                elements.append((row.element, row.index))
        return found

    @cached_property
    def _of_areas(self) -> dict[str, tuple[ElementId, ...]]:
        found = {}
        for area, members in self.connections.members().items():
            elements: set[ElementId] = set()
            for member in members:
                if member.element and member.index is not None:
                    elements.add((member.element, member.index))
                elements.update(self._of_connections.get(member.connection or "", ()))
            found[area] = tuple(sorted(elements))
        return found
