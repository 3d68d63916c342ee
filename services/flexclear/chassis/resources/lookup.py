"""What a text in a table can mean: a resource's id, its name or its connection."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Protocol, TypeVar


class Named(Protocol):
    @property
    def id(self) -> str: ...
    @property
    def name(self) -> str: ...
    @property
    def connection(self) -> str | None: ...


NamedT = TypeVar("NamedT", bound=Named)


def by_text(
    resources: Sequence[NamedT], is_own: Callable[[NamedT], bool]
) -> dict[str, list[NamedT]]:
    """Return the resources that each text could mean to a caller.

    An id comes first, then the caller's own names, then connections, and others' names last.
    Otherwise an aggregator could draw a DSO's readings to itself, by naming a resource after
    somebody's connection.
    """
    at_connection, named, own = (defaultdict[str, list[NamedT]](list) for _ in range(3))
    for resource in resources:
        (own if is_own(resource) else named)[resource.name].append(resource)
        if resource.connection:
            at_connection[resource.connection].append(resource)
    for connection, there in at_connection.items():
        # A resource that states no connection may well be named after its meter.
        named[connection] = there + [other for other in named[connection] if not other.connection]
    for name, mine in own.items():
        named[name] = mine + [other for other in named[name] if name not in at_connection]
    return {**named, **{resource.id: [resource] for resource in resources}}


def narrowed(found: list[NamedT], preferences: Iterable[Callable[[NamedT], bool]]) -> list[NamedT]:
    """Keep those that meet each preference in turn, unless none does."""
    for is_preferred in preferences if len(found) > 1 else ():
        found = list(filter(is_preferred, found)) or found
    return found
