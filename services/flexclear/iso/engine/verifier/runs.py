"""What the checks share: their tolerances, and runs of periods."""

from collections.abc import Iterable, Iterator
from itertools import groupby

TOLERANCE_MW = 1e-5
TOLERANCE_HOURS = 1e-9
NUDGE_MW = 0.01
"""In judging prices, a limit or the end of a step counts as reached from this close."""
TOLERANCE_PER_MWH = 0.01
"""A move that gains less is no proof of a wrong price."""


def runs(flags: Iterable[int]) -> Iterator[tuple[int, int, int]]:
    """Yield the value, first period and length of each run of equal values."""
    first = 1
    for value, group in groupby(flags):
        yield value, first, (length := len(list(group)))
        first += length


def is_outside(mw: float, least: float, most: float) -> bool:
    return not least - TOLERANCE_MW <= mw <= most + TOLERANCE_MW
