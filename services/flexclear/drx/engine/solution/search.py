"""Choosing the blocks with the most welfare of which none loses, by outer approximation.

In each round a master MILP proposes blocks, and the curves are crossed exactly around them. That
adds tangents to the MILP and, if a block loses, no-good cuts and break-even cuts. No cut excludes a
fair choice, so the MILP's optimum bounds the welfare. A greedy repair and a diving heuristic turn
proposals into fair choices. The search ends when the best of these is within the gap of the bound.
"""

import time
from contextlib import suppress
from dataclasses import dataclass
from itertools import count

import numpy as np

from flexclear.contracts.common import SearchOptions
from flexclear.core.arrays import Flags, Floats
from flexclear.core.optimisation.solver import OutOfTimeError
from flexclear.core.orderbook.blocks import MOST_EXACT_BLOCKS
from flexclear.core.progress import Progress
from flexclear.drx.engine.model.break_even import BreakEvenCuts
from flexclear.drx.engine.model.market import Choice, Market
from flexclear.drx.engine.model.milp import Cuts, propose
from flexclear.drx.engine.model.no_good_cuts import no_good_cuts

# When the search ends.
MAX_ROUNDS = 2000  # MILPs; only a backstop behind the time limit
_NOISE = 1e-9  # share of the welfare that is rounding, and no gain
# Which cuts it adds.
MOST_PLAIN_BLOCKS = 30  # up to so many, no-good cuts alone are quicker than the whole method
_MOST_CHOICES_CUT = 3  # on the way from a failed choice to a fair one; each costs many crossings
_FIRST_TANGENTS = 9  # for each period, spread from all blocks buying to all selling
_RELAXATIONS = 8  # LPs before the first MILP, which place tangents far more cheaply
_NEARBY = (-2.0, -1.0, -0.4, 0.4, 1.0, 2.0)  # typical blocks' MW: where rounding an LP may land
# How it dives.
_DIVE_DEPTH = 3  # MILPs in one dive, each more cautious than the last
_DIVE_BLOCKS = (40, 200)  # left free in the first dive, which must be quick, and in later ones
_CAUTION_PER_MWH = 0.02  # the margin asked of a block each time that it has lost


@dataclass(frozen=True)
class Best:
    choice: Choice
    gap: float = 0.0
    rounds: int = 0
    converged: bool = True


def choose_blocks(market: Market, settings: SearchOptions, progress: Progress) -> Best:
    search = _Search(market, settings)
    with suppress(OutOfTimeError):
        search.relax()
        while not search.is_done and search.rounds < MAX_ROUNDS:
            progress("choosing blocks", 0.9 - 0.8 * 0.8**search.rounds)
            search.step()
    gap = search.gap if search.gap > _NOISE else 0.0
    return Best(search.best, gap, search.rounds, converged=gap <= settings.gap)


class _Search:
    def __init__(self, market: Market, settings: SearchOptions) -> None:
        self.market, self.blocks = market, market.blocks
        self.deadline = time.monotonic() + settings.time_limit_seconds
        nothing = np.zeros(len(self.blocks.sign), bool)
        self.target = max(settings.gap * (len(nothing) > MOST_EXACT_BLOCKS), _NOISE)
        self.best = market.choose(nothing)
        self._is_large = len(nothing) > MOST_PLAIN_BLOCKS
        self.cuts = Cuts([{} for _ in market.curves])
        self.rounds, self.is_exhausted = 0, False
        self._seen: set[bytes] = set()
        sold, bought = market.block_depth
        self._add_tangents(0 * sold, 0 * bought)
        for share in np.linspace(0, 1, _FIRST_TANGENTS):
            self._add_tangents(share * sold, (1 - share) * bought)
        self.allowed = self._may_break_even(sold, bought)
        # At any prices, welfare is at most what everybody would like to gain.
        _, per_mw_sold, per_mw_bought = np.array(
            [next(iter(known)) for known in self.cuts.tangents]
        ).T
        gains = self.blocks.best_margins(per_mw_bought, per_mw_sold).clip(0) * self.blocks.size
        self.bound = self.best.welfare + float(gains @ self.allowed)

    @property
    def gap(self) -> float:
        return min((self.bound - self.best.welfare) / max(abs(self.best.welfare), 1e-3), 1.0)

    @property
    def is_done(self) -> bool:
        return self.is_exhausted or self.gap <= self.target

    def relax(self) -> None:
        """Solve LP relaxations, which show cheaply where cuts are needed, and round the last."""
        if not self._is_large:
            return
        for number in range(_RELAXATIONS):
            shares = self._solve_master(absolute_gap=None)
            self._add_tangents(*self.blocks.volumes(shares), widely=number in (1, _RELAXATIONS - 1))
            if number >= 2:
                self._add_break_even_cuts(self.market.choose(shares))
        rounded = self.market.choose(self.blocks.without(self.allowed, shares < 0.99))
        self._repair(rounded)
        self._dive(rounded)

    def step(self) -> None:
        """Solve the master problem once, and add the cuts that its choice calls for."""
        absolute_gap = max(self.target / 4, min(self.gap / 8, 10 * self.target))
        choice = self._examine(self._solve_master(absolute_gap * abs(self.best.welfare)))
        self._add_break_even_cuts(choice)
        # The tangents are exact at a choice that was seen, so the model has nothing better.
        self.is_exhausted = choice.accepted.tobytes() in self._seen and choice.prices is not None
        self._seen.add(choice.accepted.tobytes())
        if self._is_large:
            self._dive(choice)

    def _solve_master(self, absolute_gap: float | None) -> Floats:
        everything = np.zeros_like(self.allowed), self.allowed
        proposal = propose(self.market, self.cuts, everything, absolute_gap, self._in_time())
        assert proposal is not None  # rejecting every block is always allowed
        self.bound, self.rounds = min(self.bound, proposal.bound), self.rounds + 1
        return proposal.accepted

    def _dive(self, choice: Choice) -> None:
        """Choose anew among the blocks near the margin, on guessed prices. That proves nothing."""
        blocks, caution = self.blocks, np.zeros(len(self.allowed))
        for _ in range(_DIVE_DEPTH):
            if self.is_done or not choice.balanced:
                return
            margins, around = blocks.margins(choice.aims), BreakEvenCuts(choice)
            losers = choice.accepted & (margins < 0)
            caution += _CAUTION_PER_MWH * losers
            is_free = choice.accepted & ~blocks.without(choice.accepted, caution > 0)
            nearest = np.where(self.allowed, np.abs(margins), np.inf).argsort(kind="stable")
            is_free[nearest[: _DIVE_BLOCKS[bool(self._seen)]]] = True
            is_free |= np.isin(blocks.parent, np.flatnonzero(is_free)) | (caution > 0)
            close = np.flatnonzero(is_free & self.allowed).tolist()
            guesses = [around.likely(block, caution[block]) for block in close]
            cuts = Cuts(self.cuts.tangents, break_evens=guesses)
            within = choice.accepted & ~is_free, (choice.accepted | is_free) & self.allowed
            absolute_gap = max(self.target / 8, self.gap / 20) * abs(self.best.welfare)
            proposal = propose(self.market, cuts, within, absolute_gap, self._in_time())
            if proposal is None:
                return
            if (choice := self._examine(proposal.accepted)).prices is not None:
                return

    def _examine(self, shares: Floats) -> Choice:
        choice = self.market.choose(shares > 0.5)
        self._add_tangents(*self.blocks.volumes(choice.accepted))
        self._repair(choice)
        return choice

    def _in_time(self) -> float:
        """Return the deadline, or raise if it has passed."""
        if time.monotonic() >= self.deadline:
            raise OutOfTimeError
        return self.deadline

    def _may_break_even(self, sold: Floats, bought: Floats) -> Flags:
        """Mark the blocks that do not lose if all other blocks move the prices their way."""
        lowest, highest = np.zeros((2, len(sold)))
        for period, curves in enumerate(self.market.curves):
            glut = self.market.crossing(period, sold[period], 0.0)
            dearth = self.market.crossing(period, 0.0, bought[period])
            lowest[period] = glut.lowest if glut else curves.prices[0]
            highest[period] = dearth.highest if dearth else curves.prices[-1]
        hopeless = self.blocks.must_lose(lowest, highest)
        return self.blocks.without(np.ones(len(hopeless), bool), hopeless)

    def _add_tangents(self, sold: Floats, bought: Floats, widely: bool = False) -> None:
        for step in _NEARBY if widely else ():
            shift = step * self.market.typical_block_mw
            self._add_tangents(sold + shift.clip(0), bought + (-shift).clip(0))
        for period, volumes in enumerate(zip(sold.tolist(), bought.tolist(), strict=True)):
            if crossing := self.market.crossing(period, *volumes):
                self.cuts.tangents[period][crossing.tangent(self.market.least_value)] = None

    def _add_break_even_cuts(self, choice: Choice) -> None:
        if choice.balanced and self._is_large:
            losers = (choice.accepted > 0) & (self.blocks.margins(choice.aims) < -_CAUTION_PER_MWH)
            around = BreakEvenCuts(choice)
            for block in np.flatnonzero(losers).tolist():
                self.cuts.break_evens.extend(around.necessary(block))

    def _worst_block(self, choice: Choice) -> int:
        """Find the accepted block that loses most, or the largest in an unbalanced period."""
        blocks = self.blocks
        if choice.balanced:
            return int(np.where(choice.accepted, blocks.margins(choice.aims), np.inf).argmin())
        mw = blocks.mw[:, choice.crossings.index(None)] * choice.accepted
        return int((mw * blocks.sign * np.sign(mw @ blocks.sign)).argmax())

    def _repair(self, choice: Choice) -> None:
        """Drop losers until none is left, add what then gains, and keep the best so far."""
        market, blocks = self.market, self.blocks
        for number in count():
            if choice.prices is not None:
                break
            if number < _MOST_CHOICES_CUT:
                self.cuts.no_goods.extend(no_good_cuts(choice))
            choice = market.choose(
                blocks.without(choice.accepted, self._worst_block(choice)), choice
            )
        gains = blocks.margins(choice.aims) * blocks.size * (self.allowed & ~choice.accepted)
        for block in np.argsort(-gains, kind="stable")[: (gains > 0).sum()]:
            if blocks.may_join(choice.accepted)[block] and time.monotonic() < self.deadline:
                more = market.choose(choice.accepted | (np.arange(len(gains)) == block), choice)
                if more.prices is not None and more.welfare >= choice.welfare:
                    choice = more
        if choice.welfare > self.best.welfare + _NOISE * abs(self.best.welfare):
            self.best = choice
