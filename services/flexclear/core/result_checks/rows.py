"""Whether a result has the rows that its case calls for."""

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator
from typing import Any

from flexclear.core.errors import quote


def row_faults(part: str, found: Iterable[Hashable], expected: Iterable[Hashable]) -> Iterator[str]:
    """Compare the keys of a result's rows with the case's, and say how they differ."""
    found, expected = list(found), list(expected)
    if found == expected:
        return
    times_found, times_expected = Counter(found), Counter(expected)
    if times_found == times_expected:
        yield f"the {part} are not in the case's order"
    for key in times_expected - times_found:
        yield f"the {part} lack a row for {quote(key)}"
    for key in times_found - times_expected:
        if key in times_expected:
            yield f"the {part} repeat the row for {quote(key)}"
        else:
            yield f"the {part} have a row for {quote(key)}, which the case does not know"


def length_faults(name: str, values: list[Any], *lengths: int) -> Iterator[str]:
    """Check the length of a list, and with a second length that of each list within it."""
    if len(values) != lengths[0]:
        yield f"{name} has {len(values)} entries, and should have {lengths[0]}"
    elif len(lengths) > 1:
        for number, row in enumerate(values, start=1):
            yield from length_faults(f"row {number} of {name}", row, *lengths[1:])
