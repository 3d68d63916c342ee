"""Whether one change to the accepted blocks gains more welfare than the reported gap allows.

Accepting a block moves the prices against it, so its surplus at the published prices is the most
that it can add. Only where that exceeds the gap are the periods crossed again. A gain is reported
only together with prices at which no accepted block would lose.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from operator import itemgetter

import numpy as np

from flexclear.core.arrays import Flags, Floats
from flexclear.core.orderbook.checks.block_table import BlockTable
from flexclear.core.orderbook.checks.submitted import ABSENT

_MOST_STEPS = 3000
"""A step of work takes about a millisecond. Steps are counted, so that no clock decides."""
_ORDERS_PER_STEP = 2000

_NO_LOSS_PER_MWH = 1e-8
"""This is stricter than the market's rule, so that rounding cannot make a change look allowed."""
_PLACES_IN_RANGE = (1.0, 0.0, 0.5, 0.75, 0.25)
"""Fair prices are sought at these shares of the range that the curves allow."""


class Effort:
    """The work that went into trying changes. Its limit bounds the verifier's time."""

    def __init__(self) -> None:
        self._steps = 0.0

    def add(self, orders: int, zones: int = 1) -> None:
        """Count one pass over a period with so many orders."""
        self._steps += (zones + 1) / 2 + orders / _ORDERS_PER_STEP

    @property
    def is_spent(self) -> bool:
        return self._steps > _MOST_STEPS


@dataclass(frozen=True)
class Crossed:
    """One period, cleared for given blocks. The arrays hold prices by zone."""

    welfare: float
    """This is the welfare of everything but the blocks, per hour, and up to a constant."""
    lowest: Floats
    highest: Floats
    nearest: Floats | None
    """These are close to the published prices, and like the other two they clear the period.
    None means that the market will pick some price between the two bounds, without regard to
    the blocks."""


Cross = Callable[[int, Floats, Floats], Crossed | None]
"""It takes a period and the MW that blocks sell and buy by zone. None means no balance."""


@dataclass(frozen=True)
class Change:
    added: list[int]
    dropped: list[int]


def allowed_gain(gap: float, welfare: float) -> float:
    """Return how much better another choice may be. A gap of 1 stands for any larger one too."""
    return np.inf if gap >= 1 else (max(gap, 0) + 1e-8) * max(abs(welfare), 1e-3) + 1e-3


def single_changes(blocks: BlockTable, accepted: Flags) -> Iterator[Change]:
    """Drop a block with its descendants, or accept one with its ancestors in place of rivals."""
    parents, groups = blocks.parent.tolist(), blocks.group.tolist()
    children: dict[int, list[int]] = {}
    holders: dict[int, int] = {}
    for block in np.flatnonzero(accepted).tolist():
        children.setdefault(parents[block], []).append(block)
        if groups[block] != ABSENT:
            holders[groups[block]] = block

    def with_descendants(heads: list[int]) -> list[int]:
        family = list(heads)
        for member in family:
            family.extend(children.get(member, ()))
        return sorted(set(family))

    for block in range(len(parents)):
        if accepted[block]:
            yield Change([], with_descendants([block]))
            continue
        added = [block]
        while (ancestor := parents[added[-1]]) != ABSENT and not accepted[ancestor]:
            added.append(ancestor)
        needed = [groups[member] for member in added if groups[member] != ABSENT]
        dropped = with_descendants([holders[group] for group in needed if group in holders])
        if len(set(needed)) == len(needed) and ancestor not in dropped:
            yield Change(added, dropped)


class ChangeTrial:
    """Money is per hour of a period, and prices are by zone and period."""

    def __init__(
        self,
        blocks: BlockTable,
        accepted: Flags,
        prices: Floats,
        best_prices: tuple[Floats, Floats],
        allowance: float,
        cross: Cross,
        effort: Effort,
    ) -> None:
        """`best_prices` are the most that a further MW sold adds, and the least that one costs."""
        self._blocks, self._accepted, self._prices = blocks, accepted, prices
        self._allowance, self._cross, self._effort = allowance, cross, effort
        self._volumes = blocks.volumes(accepted)
        self._published: dict[int, Crossed | None] = {}
        hopes, losses = blocks.surplus(*best_prices).tolist(), blocks.surplus(prices).tolist()
        promises = []
        for change in single_changes(blocks, accepted):
            hope = sum(hopes[block] for block in change.added)
            promises.append((hope - sum(losses[block] for block in change.dropped), change))
        promising = [(promise, change) for promise, change in promises if promise > allowance]
        self._changes = [change for _, change in sorted(promising, key=itemgetter(0), reverse=True)]

    @property
    def is_complete(self) -> bool:
        """Say whether `faults` got through all promising changes."""
        return not self._effort.is_spent

    def faults(self, hours: float) -> Iterator[str]:
        for change in self._changes:
            if self._effort.is_spent:
                return
            self._effort.add(len(self._blocks.mw) // 20)
            if (gain := self._proven_gain(change)) is not None:
                yield gain_fault(self._blocks, change, hours * gain, hours * self._allowance)

    def _proven_gain(self, change: Change) -> float | None:
        """Return the gain, if it exceeds the allowance and the changed choice keeps the rules."""
        blocks, chosen = self._blocks, self._accepted.copy()
        chosen[change.added], chosen[change.dropped] = True, False
        sold, bought = blocks.volumes(chosen)
        periods = np.unique(blocks.period[(chosen != self._accepted)[blocks.block]])
        gain = float(blocks.cost[change.dropped].sum() - blocks.cost[change.added].sum())
        lowest, highest, nearest = (self._prices.copy() for _ in range(3))
        rounding = 1e-7 * abs(blocks.cost[change.added + change.dropped]).sum()
        may_pick_prices = True
        for period in periods.tolist():
            after = self._cross(period, sold[:, period], bought[:, period])
            if after is None or (before := self._as_published(period)) is None:
                return None
            gain += after.welfare - before.welfare
            rounding += 1e-12 * abs(before.welfare)
            lowest[:, period], highest[:, period] = after.lowest, after.highest
            if after.nearest is None:
                may_pick_prices = False
            else:
                nearest[:, period] = after.nearest
        if gain <= self._allowance + rounding:
            return None
        is_affected = chosen & (blocks.by_block(blocks.mw * np.isin(blocks.period, periods)) > 0)
        if may_pick_prices:
            for_the_longer_side = np.where((sold - bought).sum(axis=0) > 0, highest, lowest)
            between = (lowest + place * (highest - lowest) for place in _PLACES_IN_RANGE)
            surpluses = list(map(blocks.surplus, (nearest, for_the_longer_side, *between)))
        else:
            surpluses = [blocks.surplus(lowest, buying_prices=highest)]
        least = -_NO_LOSS_PER_MWH * blocks.size
        return gain if any((found >= least)[is_affected].all() for found in surpluses) else None

    def _as_published(self, period: int) -> Crossed | None:
        if period not in self._published:
            sold, bought = (mw[:, period] for mw in self._volumes)
            self._published[period] = self._cross(period, sold, bought)
        return self._published[period]


def gain_fault(blocks: BlockTable, change: Change, gain: float, allowance: float) -> str:
    steps = [
        f"{verb} {', '.join(map(blocks.name, members))}"
        for verb, members in (("accepting", change.added), ("dropping", change.dropped))
        if members
    ]
    return f"{' and '.join(steps)} gains {gain:,.2f}, and the gap allows {allowance:,.2f}"


def choice_sentences(gap: float, is_complete: bool) -> tuple[list[str], list[str]]:
    """Say what a trial of single changes proves, and what it leaves open."""
    if gap >= 1:
        return [], ["The gap is 100 % or more, so nothing is proven about the choice of blocks."]
    proven = (
        "None of the single changes that were tried gains more than the gap allows while no block "
        "loses. A change accepts a block with its parents, drops one with its children, or swaps "
        "one within its group."
    )
    not_proven = [
        "The gap itself is the search's claim: changing several blocks at once may gain more.",
        "A change counts only if the verifier finds prices for it at which no block loses.",
    ]
    if not is_complete:
        not_proven.append("So many changes looked promising that only the best were tried.")
    return [proven], not_proven
