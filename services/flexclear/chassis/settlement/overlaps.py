"""Settlement lines that move the same meters at the same time."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property

from flexclear.chassis.settlement.plans import PlannedMove
from flexclear.core.allocation import are_nested, linked_sets

MeterSet = frozenset[str]


class Linked:
    """These lines of one time share meters, directly or through each other."""

    def __init__(self, by_meters: Mapping[MeterSet, Sequence[PlannedMove]]) -> None:
        self._by_meters = by_meters
        self.moves = [move for alike in by_meters.values() for move in alike]
        self.has_names = any(move.is_named for move in self.moves)
        """At least one comes from a bid that named its resources."""
        self.directions = {move.direction for move in self.moves}

    @cached_property
    def is_nested(self) -> bool:
        """Tell whether, of any two lines that share a meter, one has all the other's."""
        return are_nested(self._by_meters)

    @cached_property
    def meters(self) -> MeterSet:
        return frozenset().union(*self._by_meters)

    @cached_property
    def _sets_with(self) -> Mapping[str, Sequence[MeterSet]]:
        holders = defaultdict(list)
        for meters in self._by_meters:
            for meter in meters:
                holders[meter].append(meters)
        return holders

    def touching(self, meters: MeterSet) -> Iterator[PlannedMove]:
        """Yield the lines that have at least one of these meters."""
        sets = dict.fromkeys(other for meter in sorted(meters) for other in self._sets_with[meter])
        return (move for other in sets or [meters] for move in self._by_meters.get(other, ()))


def by_shared_meters(moves: Iterable[PlannedMove]) -> dict[MeterSet, Linked]:
    """Group lines that are linked by their meters, and return the group of each set of meters."""
    alike: dict[MeterSet, list[PlannedMove]] = defaultdict(list)
    for move in moves:
        alike[move.meters].append(move)
    groups: dict[MeterSet, Linked] = {}
    for sets in linked_sets(alike):
        groups |= dict.fromkeys(sets, Linked({meters: alike[meters] for meters in sets}))
    return groups
