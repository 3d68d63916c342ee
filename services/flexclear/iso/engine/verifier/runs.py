"""What the checks share: their tolerance, and runs of periods."""

from collections.abc import Iterator, Sequence
from itertools import groupby

TOLERANCE_MW = 1e-5
TOLERANCE_HOURS = 1e-9


def runs(flags: Sequence[int]) -> Iterator[tuple[int, int, int]]:
    """The value, first period and length of each run of equal values."""
    first = 1
    for value, group in groupby(flags):
        yield value, first, (length := len(list(group)))
        first += length


def is_outside(mw: float, least: float, most: float) -> bool:
    return not least - TOLERANCE_MW <= mw <= most + TOLERANCE_MW
