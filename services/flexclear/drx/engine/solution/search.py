"""The set of blocks with the most welfare in which none loses, and a bound that proves it.

The MILP sees the curves as tangents, and no prices. Its choice is crossed exactly, which adds
tangents there and vetoes the choice if a block loses. So its bound holds for the whole problem.
"""

import time
from contextlib import suppress
from dataclasses import dataclass
from itertools import count

import numpy as np

from flexclear.contracts.common import SearchOptions
from flexclear.core.arrays import Flags, Floats
from flexclear.core.optimisation.solver import OutOfTimeError
from flexclear.core.orderbook.blocks import MOST_EXACT_BLOCKS, NO_LOSS
from flexclear.core.progress import Progress
from flexclear.drx.engine.model.break_even import Conditions
from flexclear.drx.engine.model.market import Choice, Market
from flexclear.drx.engine.model.milp import Knowledge, propose
from flexclear.drx.engine.model.no_good_cuts import vetoes

MAX_ROUNDS = 2000
MOST_PLAIN_BLOCKS = 30
"""Up to so many, vetoes alone are quicker than with conditions and dives."""

_NOISE = 1e-9  # of the welfare
_MOST_VETOED = 3  # of the choices on the way from a failed one to a fair one
_FIRST_TANGENTS = 9
_RELAXATIONS = 8
_NEARBY = (-2.0, -1.0, -0.4, 0.4, 1.0, 2.0)  # times a typical block's MW
_DIVE_DEPTH = 3
_DIVE_BLOCKS = (40, 200)  # in the first dive, and in later ones
_CAUTION = 0.02  # per MWh


@dataclass(frozen=True)
class Best:
    choice: Choice
    gap: float = 0.0
    rounds: int = 0
    converged: bool = True


def choose_blocks(market: Market, options: SearchOptions, progress: Progress) -> Best:
    search = _Search(market, options)
    with suppress(OutOfTimeError):
        search.relax()
        while not search.is_done and search.rounds < MAX_ROUNDS:
            progress("choosing blocks", 0.9 - 0.8 * 0.8**search.rounds)
            search.step()
    gap = search.gap if search.gap > _NOISE else 0.0
    return Best(search.best, gap, search.rounds, converged=gap <= options.gap)


class _Search:
    def __init__(self, market: Market, options: SearchOptions) -> None:
        self.market, self.blocks = market, market.blocks
        self.deadline = time.monotonic() + options.time_limit_seconds
        nothing = np.zeros(len(self.blocks.sign), bool)
        self.target = max(options.gap * (len(nothing) > MOST_EXACT_BLOCKS), _NOISE)
        self.best = market.choose(nothing)
        self._is_large = len(nothing) > MOST_PLAIN_BLOCKS
        self.known = Knowledge([{} for _ in market.curves], [], [])
        self.rounds, self.is_exhausted = 0, False
        self._seen: set[bytes] = set()
        sold, bought = market.block_depth
        self._learn(0 * sold, 0 * bought)
        for share in np.linspace(0, 1, _FIRST_TANGENTS):
            self._learn(share * sold, (1 - share) * bought)
        self.allowed = self._hopeful(sold, bought)
        # At any prices, welfare is at most what everybody would like to gain.
        firsts = [next(iter(own)) for own in self.known.tangents]
        prices = np.array([(t.per_mw_sold, t.per_mw_bought) for t in firsts]).T
        gains = self.blocks.best_margins(prices[1], prices[0]).clip(0) * self.blocks.size
        self.bound = self.best.welfare + float(gains @ self.allowed)

    @property
    def gap(self) -> float:
        return min((self.bound - self.best.welfare) / max(abs(self.best.welfare), 1e-3), 1.0)

    @property
    def is_done(self) -> bool:
        return self.is_exhausted or self.gap <= self.target

    def relax(self) -> None:
        """Linear programs show cheaply where the tangents and conditions are needed."""
        if not self._is_large:
            return
        for number in range(_RELAXATIONS):
            shares = self._prove(slack=None)
            self._learn(*self.blocks.volumes(shares), widely=number in (1, _RELAXATIONS - 1))
            if number >= 2:
                self._condition(self.market.choose(shares))
        rounded = self.market.choose(self.blocks.without(self.allowed, shares < 0.99))
        self._consider(rounded)
        self._dive(rounded)

    def step(self) -> None:
        slack = max(self.target / 4, min(self.gap / 8, 10 * self.target))
        choice = self._examine(self._prove(slack * abs(self.best.welfare)))
        self._condition(choice)
        # Asked again with exact tangents, the model has nothing better: what is left is its slack.
        self.is_exhausted = choice.accepted.tobytes() in self._seen and choice.prices is not None
        self._seen.add(choice.accepted.tobytes())
        if self._is_large:
            self._dive(choice)

    def _prove(self, slack: float | None) -> Floats:
        everything = np.zeros_like(self.allowed), self.allowed
        proposal = propose(self.market, self.known, everything, slack, self._seconds)
        assert proposal is not None  # rejecting every block is always allowed
        self.bound, self.rounds = min(self.bound, proposal.bound), self.rounds + 1
        return proposal.accepted

    def _dive(self, choice: Choice) -> None:
        """Choose anew among the blocks near the margin, on guessed prices. That proves nothing."""
        blocks, caution = self.blocks, np.zeros(len(self.allowed))
        for _ in range(_DIVE_DEPTH):
            if self.is_done or not choice.balanced:
                return
            margins, around = blocks.margins(choice.aims), Conditions(choice)
            losers = choice.accepted & (margins < 0)
            caution += _CAUTION * losers
            is_free = choice.accepted & ~blocks.without(choice.accepted, caution > 0)
            nearest = np.where(self.allowed, np.abs(margins), np.inf).argsort(kind="stable")
            is_free[nearest[: _DIVE_BLOCKS[bool(self._seen)]]] = True
            is_free |= np.isin(blocks.parent, np.flatnonzero(is_free)) | (caution > 0)
            close = np.flatnonzero(is_free & self.allowed).tolist()
            known = Knowledge(
                self.known.tangents, [], [around.likely(b, caution[b]) for b in close]
            )
            within = choice.accepted & ~is_free, (choice.accepted | is_free) & self.allowed
            slack = max(self.target / 8, self.gap / 20) * abs(self.best.welfare)
            if (proposal := propose(self.market, known, within, slack, self._seconds)) is None:
                return
            if (choice := self._examine(proposal.accepted)).prices is not None:
                return

    def _examine(self, shares: Floats) -> Choice:
        choice = self.market.choose(shares > 0.5)
        self._learn(*self.blocks.volumes(choice.accepted))
        self._consider(choice)
        return choice

    @property
    def _seconds(self) -> float:
        if (left := self.deadline - time.monotonic()) <= 0:
            raise OutOfTimeError
        return left

    def _hopeful(self, sold: Floats, bought: Floats) -> Flags:
        """The blocks that do not lose even if all others conspire for them."""
        bounds = []
        for period, curves in enumerate(self.market.curves):
            glut = self.market.crossing(period, sold[period], 0.0)
            dearth = self.market.crossing(period, 0.0, bought[period])
            bounds.append(
                (
                    glut.lowest if glut else curves.prices[0],
                    dearth.highest if dearth else curves.prices[-1],
                )
            )
        lowest, highest = np.array(bounds).T
        hopeless = self.blocks.best_margins(lowest, highest) < -NO_LOSS
        return self.blocks.without(np.ones(len(hopeless), bool), hopeless)

    def _learn(self, sold: Floats, bought: Floats, widely: bool = False) -> None:
        for step in _NEARBY if widely else ():
            shift = step * self.market.typical_block_mw
            self._learn(sold + shift.clip(0), bought + (-shift).clip(0))
        for period, volumes in enumerate(zip(sold.tolist(), bought.tolist(), strict=True)):
            if crossing := self.market.crossing(period, *volumes):
                self.known.tangents[period][crossing.tangent(self.market.least_value)] = None

    def _condition(self, choice: Choice) -> None:
        if choice.balanced and self._is_large:
            losers = (choice.accepted > 0) & (self.blocks.margins(choice.aims) < -_CAUTION)
            around = Conditions(choice)
            for block in np.flatnonzero(losers).tolist():
                self.known.conditions.extend(around.necessary(block))

    def _culprit(self, choice: Choice) -> int:
        """The accepted block that loses most, or the largest of a period that does not balance."""
        blocks = self.blocks
        if choice.balanced:
            return int(np.where(choice.accepted, blocks.margins(choice.aims), np.inf).argmin())
        mw = blocks.mw[:, choice.crossings.index(None)] * choice.accepted
        return int((mw * blocks.sign * np.sign(mw @ blocks.sign)).argmax())

    def _consider(self, choice: Choice) -> None:
        """Drop losers until none is left, add what then gains, and keep the best so far."""
        market, blocks = self.market, self.blocks
        for number in count():
            if choice.prices is not None:
                break
            if number < _MOST_VETOED:
                self.known.vetoes.extend(vetoes(choice))
            choice = market.choose(blocks.without(choice.accepted, self._culprit(choice)), choice)
        gains = blocks.margins(choice.aims) * blocks.size * (self.allowed & ~choice.accepted)
        for block in np.argsort(-gains, kind="stable")[: (gains > 0).sum()]:
            if blocks.may_join(choice.accepted)[block] and time.monotonic() < self.deadline:
                more = market.choose(choice.accepted | (np.arange(len(gains)) == block), choice)
                choice = (
                    more if more.prices is not None and more.welfare >= choice.welfare else choice
                )
        if choice.welfare > self.best.welfare + _NOISE * abs(self.best.welfare):
            self.best = choice
