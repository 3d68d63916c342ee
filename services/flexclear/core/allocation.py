"""Sharing out capacity among claims that can each be served by some parts of it.

A bid on one battery and a bid on the portfolio that contains it fit together only if the other
members can carry the portfolio's. That is a maximum flow, which is found by augmenting paths.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Generic, TypeVar

ClaimantT = TypeVar("ClaimantT", bound=Hashable)
SetT = TypeVar("SetT", bound=frozenset[str])

ROUNDING = 1e-9
"""A smaller amount is nothing."""
_LONGEST_PATH = 200
"""No more claimants than these make way for each other in a row."""


class Allocation(Generic[ClaimantT]):
    """Earlier claims may be moved to other parts, but never lose anything to a later one."""

    def __init__(
        self, capacity_of: Callable[[int], float], parts_of: Callable[[ClaimantT], Sequence[int]]
    ) -> None:
        self._capacity_of, self._parts_of = capacity_of, parts_of
        self._free: dict[int, float] = {}
        self._shares: dict[int, dict[ClaimantT, float]] = defaultdict(dict)
        self._rivals: dict[ClaimantT, set[ClaimantT]] = {}

    def add(self, claimant: ClaimantT, amount: float) -> float:
        """Serve as much of a claim as possible, and return what is missing."""
        while amount > ROUNDING and claimant not in self._rivals:
            asked = {claimant}
            amount -= (served := self._serve(claimant, amount, asked, _LONGEST_PATH))
            if served <= ROUNDING / 2:
                self._rivals[claimant] = asked
        return amount if amount > ROUNDING else 0.0

    def rivals(self, claimant: ClaimantT) -> set[ClaimantT]:
        """Return those who together have used up all that a claimant could get, and itself."""
        return self._rivals[claimant]

    def shares(self, part: int) -> dict[ClaimantT, float]:
        return self._shares[part]

    def _serve(
        self, claimant: ClaimantT, amount: float, asked: set[ClaimantT], steps: int
    ) -> float:
        """Take free capacity, and then that of rivals who can be served elsewhere instead."""
        parts, left = self._parts_of(claimant), amount
        for part in parts:
            if part not in self._free:
                self._free[part] = self._capacity_of(part)
            if (taken := min(left, self._free[part])) > 0:
                self._free[part] -= taken
                self._give(part, claimant, taken)
                if (left := left - taken) <= 0:
                    return amount
        in_the_way: dict[ClaimantT, list[int]] = defaultdict(list)
        for part in parts if steps else ():
            for rival in self._shares[part]:
                in_the_way[rival].append(part)
        for rival, shared in in_the_way.items():
            if rival not in asked and left > ROUNDING:
                asked.add(rival)
                wanted = min(left, sum(self._shares[part].get(rival, 0.0) for part in shared))
                moved = self._serve(rival, wanted, asked, steps - 1)
                self._hand_over(shared, rival, claimant, moved)
                left -= moved
        return amount - left

    def _hand_over(
        self, parts: Sequence[int], giver: ClaimantT, taker: ClaimantT, amount: float
    ) -> None:
        for part in parts:
            if (moved := min(amount, self._shares[part].get(giver, 0.0))) > 0:
                self._give(part, giver, -moved)
                self._give(part, taker, moved)
                amount -= moved

    def _give(self, part: int, claimant: ClaimantT, amount: float) -> None:
        if (share := self._shares[part].pop(claimant, 0.0) + amount) > 0:
            self._shares[part][claimant] = share


def linked_sets(sets: Iterable[SetT]) -> list[list[SetT]]:
    """Group the sets that share a member, directly or through others."""
    remaining, holders = dict.fromkeys(sets), defaultdict(list)
    for members in remaining:
        for member in members:
            holders[member].append(members)
    groups = []
    while remaining:
        group = [remaining.popitem()[0]]
        for members in group:  # It grows while it is read.
            for other in (other for member in members for other in holders.pop(member, ())):
                if other in remaining:
                    del remaining[other]
                    group.append(other)
        groups.append(group)
    return groups


def are_nested(sets: Iterable[frozenset[str]]) -> bool:
    """Tell whether, of any two sets that share a member, one contains the other."""
    smallest_around: dict[str, int] = {}
    for number, members in enumerate(sorted(sets, key=len, reverse=True)):
        if len({smallest_around.get(member) for member in members}) > 1:
            return False
        smallest_around |= dict.fromkeys(members, number)
    return True
