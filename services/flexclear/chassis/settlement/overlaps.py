"""Settlement lines that move the same meters at the same time."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from flexclear.chassis.settlement.meters import Span
from flexclear.chassis.settlement.tables import LineRow
from flexclear.core.allocation import are_nested, linked_sets
from flexclear.core.time import Horizon


class Entry(NamedTuple):
    """An entry is a line with its time and meters worked out."""

    line: LineRow
    horizon: Horizon
    span: Span
    meters: frozenset[str]

    def share_covered_by(self, other: "Entry") -> float:
        """Return the share of this line's period that another line's period covers."""
        return self.span.overlap(other.span) / self.span.length


class Linked(NamedTuple):
    """These lines of one time share meters, directly or through each other."""

    entries: list[Entry]
    has_names: bool = False
    """At least one comes from a bid that named its resources."""
    is_nested: bool = False
    """Of any two that share a meter, one has all the other's."""


def by_shared_meters(entries: Iterable[Entry]) -> dict[str, Linked]:
    """Group lines that are linked by their meters, and return each line's group by its id."""
    alike: dict[frozenset[str], list[Entry]] = defaultdict(list)
    for entry in entries:
        alike[entry.meters].append(entry)
    groups: dict[str, Linked] = {}
    for sets in linked_sets(alike):
        linked = [entry for meters in sets for entry in alike[meters]]
        group = Linked(linked, any(entry.line.is_named for entry in linked), are_nested(sets))
        groups |= {entry.line.id: group for entry in linked}
    return groups
