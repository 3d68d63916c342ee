"""Which element of one version of a grid is which in another.

An export may number its rows anew, so each element has an identity: a number that it keeps in all
versions. In a grid's first version it is the element's index.
"""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

from flexclear.core.grid.checks import SCHEMAS, SWITCHED
from flexclear.core.grid.model import Grid
from flexclear.core.grid.schedule import Schedule

_LABELS = ("origin_id", "name")
"""These columns tell elements apart. The first is the id that a CGMES export gives."""


class Run(NamedTuple):
    """So many consecutive indices have consecutive identities."""

    first_index: int
    first_identity: int
    length: int


@dataclass(frozen=True)
class Numbering:
    """A numbering has the identities of one version's elements, as sorted runs for each table."""

    runs: Mapping[str, Sequence[Run]]

    @classmethod
    def of(cls, identities: Mapping[str, Mapping[int, int]]) -> "Numbering":
        """Make a numbering from the identity of each index, by table."""
        return cls({element: _runs(by_index) for element, by_index in identities.items()})

    def identity(self, element: str, index: int) -> int | None:
        return _looked_up(self.runs.get(element, ()), index)

    def index(self, element: str, identity: int) -> int | None:
        return _looked_up(self._reversed.get(element, ()), identity)

    def indices(self, element: str) -> dict[int, int]:
        """Return the index of each identity in one table."""
        runs = self.runs.get(element, ())
        return {identity + at: index + at for index, identity, size in runs for at in range(size)}

    @cached_property
    def _reversed(self) -> dict[str, list[Run]]:
        return {
            element: sorted(Run(identity, index, length) for index, identity, length in runs)
            for element, runs in self.runs.items()
        }


@dataclass(frozen=True)
class Renumbering:
    """A renumbering translates the indices of one version into those of another."""

    source: Numbering
    target: Numbering

    def index(self, element: str, index: int) -> int | None:
        """Return an element's index in the target, or None if it is not there."""
        identity = self.source.identity(element, index)
        return None if identity is None else self.target.index(element, identity)

    def indices(self, element: str, indices: Iterable[int]) -> list[int]:
        """Return the sorted indices in the target of those elements that are there."""
        found = (self.index(element, index) for index in indices)
        return sorted(index for index in found if index is not None)

    def schedule(self, schedule: Schedule) -> Schedule:
        """Translate a schedule. The rows of elements that are gone are left out."""
        if self.source == self.target:
            return schedule
        named = list(zip(schedule.element, schedule.index, strict=True))
        moved = {element: self.index(*element) for element in set(named)}
        indices = [moved[element] for element in named]
        keys = list(zip(schedule.period, schedule.element, indices, strict=True))
        kept = sorted(
            (at for at, new in enumerate(indices) if new is not None), key=keys.__getitem__
        )
        columns = dict(schedule) | {"index": indices}
        return Schedule(**{name: [cells[at] for at in kept] for name, cells in columns.items()})


class Numbered(NamedTuple):
    """An earlier version has its numbering, and a function that loads its grid."""

    numbering: Numbering
    load: Callable[[], Grid]


def numbered(grid: Grid, earlier: Sequence[Numbered] = ()) -> Numbering:
    """Give a new version's elements the identities that they have in `earlier`, nearest first.

    An element is recognised by an origin id or a name that is unique in both versions. Failing
    that, it is the only one of its table at the same buses, or else the one of the same index,
    unless their ids or names contradict that. Last, a row that keeps its index and its buses, and
    whose old name is gone, has been renamed. An element that is not recognised is new.
    """
    identities: dict[str, dict[int, int]] = {}
    for element in SCHEMAS:  # Buses come first and switches last, as their places require.
        if grid.table(element).rows:
            identities[element] = _identities(element, grid, earlier, identities)
    return Numbering.of(identities)


def unlabelled(grid: Grid, element: str) -> list[int]:
    """Return the indices of the rows that have neither an origin id nor a name of their own."""
    known = {
        index for column in _LABELS for index in _unique(_labels(grid, element, column)).values()
    }
    return [index for index in grid.table(element).rows if index not in known]


_IdentityOf = Callable[[str, int], int | None]
_Keys = Callable[[Grid, _IdentityOf], Mapping[int, Hashable]]
"""This returns what each row of a table is recognised by, for the rows that have it."""


def _identities(
    element: str, grid: Grid, earlier: Sequence[Numbered], so_far: Mapping[str, Mapping[int, int]]
) -> dict[int, int]:
    def identity_now(table: str, index: int) -> int | None:
        return so_far.get(table, {}).get(index)

    consulted, used = [], set[int]()
    for version in earlier:
        # A more distant version matters only if it has elements that the nearer ones lack.
        if not (held := version.numbering.indices(element).keys()) <= used:
            consulted.append((version.numbering, version.load()))
            used |= held
    rules: list[tuple[_Keys, Sequence[str]]] = [
        (lambda model, _: _labels(model, element, "origin_id"), ()),
        (lambda model, _: _labels(model, element, "name"), ()),
        (partial(_places, element), _LABELS),
        (lambda model, _: {index: index for index in model.table(element).rows}, _LABELS),
    ]
    rows, found, taken = grid.table(element).rows, dict[int, int](), set[int]()
    for keys, must_agree in rules:
        for numbering, old in consulted if len(found) < len(rows) else ():
            before = _unique(keys(old, numbering.identity))
            after = _unique(keys(grid, identity_now))
            labels = [(_labels(old, element, by), _labels(grid, element, by)) for by in must_agree]
            for key in before.keys() & after.keys():
                was, index = before[key], after[key]
                identity = numbering.identity(element, was)
                differs = any(a[was] != b[index] for a, b in labels if was in a and index in b)
                if identity is not None and not (differs or index in found or identity in taken):
                    found[index] = identity
                    taken.add(identity)
    for numbering, old in consulted if len(found) < len(rows) else ():
        for index in _renamed(element, old, numbering.identity, grid, identity_now):
            identity = numbering.identity(element, index)
            if identity is not None and index not in found and identity not in taken:
                found[index] = identity
                taken.add(identity)
    new = [index for index in sorted(rows) if index not in found]
    beyond = max([*used, *rows]) + 1
    displaced = [index for index in new if index in used]
    found |= {index: index for index in new}
    return found | {index: beyond + at for at, index in enumerate(displaced)}


def _renamed(
    element: str, old: Grid, old_identity: _IdentityOf, new: Grid, new_identity: _IdentityOf
) -> Iterator[int]:
    """Yield the indices whose rows lie at the same buses as before, and whose old name is gone.

    Two different origin ids are two elements, wherever they lie.
    """
    old_places, new_places = (
        _places(element, old, old_identity),
        _places(element, new, new_identity),
    )
    old_ids, new_ids = _labels(old, element, "origin_id"), _labels(new, element, "origin_id")
    new_names = set(_labels(new, element, "name").values())
    for index, name in _labels(old, element, "name").items():
        stays = index in new_places and new_places[index] == old_places.get(index)
        has_other_id = index in old_ids and index in new_ids and old_ids[index] != new_ids[index]
        if stays and name not in new_names and not has_other_id:
            yield index


def _labels(grid: Grid, element: str, column: str) -> dict[int, str]:
    table = grid.table(element)
    cells = zip(table.rows, table.column(column), strict=True)
    texts = ((index, str(cell).strip()) for index, cell in cells if cell is not None)
    return {index: text for index, text in texts if text}


def _places(element: str, grid: Grid, identity_of: _IdentityOf) -> dict[int, Hashable]:
    """Return the identities of each row's buses, and for a switch also of what it switches."""
    table = grid.table(element)
    ends: dict[int, set[tuple[str, int | None]]] = defaultdict(set)
    for column in SCHEMAS[element].buses.split():
        for index, bus in zip(table.rows, table.column(column), strict=True):
            ends[index].add(("bus", identity_of("bus", int(bus))))
    if element == "switch":
        switched = zip(table.rows, table.column("et"), table.column("element"), strict=True)
        for index, kind, other in switched:
            ends[index].add((SWITCHED[kind], identity_of(SWITCHED[kind], int(other))))
    return {index: frozenset(place) for index, place in ends.items()}


def _unique(keys: Mapping[int, Hashable]) -> dict[Hashable, int]:
    """Return the index of each key that only one row has."""
    counts = Counter(keys.values())
    return {key: index for index, key in keys.items() if counts[key] == 1}


def _runs(identities: Mapping[int, int]) -> list[Run]:
    def joined() -> Iterator[Run]:
        first_index = first_identity = length = 0
        for index, identity in sorted(identities.items()):
            if (index, identity) != (first_index + length, first_identity + length):
                yield Run(first_index, first_identity, length)
                first_index, first_identity, length = index, identity, 0
            length += 1
        yield Run(first_index, first_identity, length)

    return [run for run in joined() if run.length]


def _looked_up(runs: Sequence[Run], number: int) -> int | None:
    if not (after := bisect_right(runs, number, key=lambda run: run[0])):
        return None
    first, counterpart, length = runs[after - 1]
    return counterpart + number - first if number < first + length else None
