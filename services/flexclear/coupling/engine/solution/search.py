"""The search for the blocks with the most welfare of which none loses, and a bound on it.

The master problem is a MILP that has no prices. Its choice is cleared exactly, and a no-good cut
rules that choice out if a block loses.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from flexclear.core.arrays import Flags, Floats
from flexclear.core.optimisation.program import Program
from flexclear.core.optimisation.solver import OutOfTimeError
from flexclear.core.orderbook.block_rules import add_no_good_cuts
from flexclear.core.orderbook.blocks import MOST_EXACT_BLOCKS
from flexclear.core.progress import Progress
from flexclear.coupling.engine.instance.market import Dispatch, Market
from flexclear.coupling.engine.model.welfare import Breakpoints, coupling_model

Clear = Callable[[Flags], Dispatch | None]

_NOISE = 1e-9  # of the welfare
_MOST_TRIALS = 12
"""A round tries so often to add a block that would gain, or to shorten a no-good cut."""


@dataclass(frozen=True)
class Best:
    dispatch: Dispatch
    gap: float = 0.0
    rounds: int = 0


def choose_blocks(market: Market, clear: Clear, deadline: float, progress: Progress) -> Best:
    nothing = np.zeros(len(market.blocks.sign), bool)
    first = clear(nothing)
    assert first is not None  # no trade at all always balances
    if not nothing.size:
        return Best(first)
    search = _Search(market, clear, first, deadline, progress)
    with suppress(OutOfTimeError):
        while search.gap > search.target and search.step():
            pass
    return Best(search.best, search.gap if search.gap > _NOISE else 0.0, search.rounds)


class _Search:
    def __init__(
        self, market: Market, clear: Clear, first: Dispatch, deadline: float, progress: Progress
    ) -> None:
        self._market, self._blocks, self._clear = market, market.blocks, clear
        self._deadline, self._progress = deadline, progress
        self.target = max(
            market.case.options.gap * (first.accepted.size > MOST_EXACT_BLOCKS), _NOISE
        )
        self.best, self.rounds, self._bound = first, 0, np.inf
        self._breakpoints: Breakpoints = defaultdict(set)
        self._no_goods: list[Floats] = []
        """One of the blocks marked 1 must be rejected, or one of those marked -1 accepted."""
        self._seen: set[bytes] = set()
        self._by_period = market.blocks.mw.reshape(-1, *market.shape).sum(axis=1)
        self._add_breakpoints(first)

    @property
    def gap(self) -> float:
        return min((self._bound - self.best.welfare) / max(abs(self.best.welfare), 1e-3), 1.0)

    def step(self) -> bool:
        """Do one round. Return False if the master problem repeats a choice: it has no better."""
        accepted = self._solve_master()
        if accepted.tobytes() in self._seen:
            return False
        self._seen.add(accepted.tobytes())
        if (dispatch := self._tried(accepted)) is None:
            self._no_goods.append(np.where(accepted, 1.0, -1.0))
            return True
        self._add_breakpoints(dispatch)
        self._repair(dispatch)
        if self.gap > self.target:
            self._no_goods.extend(self._no_good_cuts(dispatch))
        return True

    def _solve_master(self, barred: Flags | None = None) -> Flags:
        """Choose blocks. With some `barred`, the choice is a quick guess that gives no bound."""
        self.rounds += barred is None
        model = coupling_model(self._market, self._breakpoints)
        if barred is not None:
            model.formulation.require("barred", model.accepted <= 0, where=barred)
        add_no_good_cuts(model.formulation, self._no_goods, model.accepted)
        gap = self.target / 4 if barred is None else max(self.target / 4, min(self.gap / 20, 0.01))
        found = Program(model.formulation).branch(self._deadline, self._watch, mip_rel_gap=gap)
        if found.best is None:
            raise OutOfTimeError
        if barred is None:
            self._bound = min(self._bound, -found.bound)
        return model.accepted.at(found.best.values) > 0.5

    def _watch(self, *_: float) -> None:
        self._progress("choosing blocks", 0.9 - 0.7 * 0.8**self.rounds)

    def _tried(self, accepted: Flags) -> Dispatch | None:
        if time.monotonic() > self._deadline:
            raise OutOfTimeError
        dispatch, least = self._clear(accepted), self.best.welfare + _NOISE * abs(self.best.welfare)
        if dispatch and dispatch.prices is not None and dispatch.welfare > least:
            self.best = dispatch
        return dispatch

    def _add_breakpoints(self, dispatch: Dispatch) -> None:
        for cell, price in enumerate(dispatch.aims.tolist()):
            self._breakpoints[cell].add(price)

    def _repair(self, found: Dispatch) -> None:
        """Drop losers until none is left, and add what then gains.

        Where the rest does not balance without them, the model chooses anew.
        """
        blocks, dispatch, barred = self._blocks, found, np.zeros(len(found.accepted), bool)
        while dispatch.prices is None:
            margins = np.where(dispatch.accepted, blocks.margins(dispatch.aims), np.inf)
            worst = np.argsort(margins, kind="stable")[: 1 + (margins < 0).sum() // 4]
            barred[worst] = True
            fewer = blocks.without(dispatch.accepted, barred)
            if (following := self._tried(fewer) or self._tried(self._solve_master(barred))) is None:
                return
            dispatch = following
        gains = blocks.margins(dispatch.aims) * blocks.size * blocks.may_join(dispatch.accepted)
        for block in np.argsort(-gains, kind="stable")[: min((gains > 0).sum(), _MOST_TRIALS)]:
            if self.gap > self.target and blocks.may_join(dispatch.accepted)[block]:
                more = self._tried(dispatch.accepted | (np.arange(len(gains)) == block))
                if more and more.prices is not None and more.welfare >= dispatch.welfare:
                    dispatch = more

    def _no_good_cuts(self, dispatch: Dispatch) -> Iterator[Floats]:
        """Yield cuts against a choice. Without scenarios, a sale can only lower prices."""
        marks, losers = np.where(dispatch.accepted, 1.0, -1.0), self._losers(dispatch)
        if dispatch.prices is None and (dispatch.recourse or not losers.any()):
            yield marks
            return
        for loser in np.flatnonzero(losers).tolist():
            overlap = self._by_period @ self._by_period[loser]
            is_alike = self._blocks.sign == self._blocks.sign[loser]
            relievers, accepted = (overlap > 0) & (dispatch.accepted == is_alike), dispatch.accepted
            nearness = self._blocks.mw @ self._blocks.mw[loser] + 1e-3 * overlap
            order = np.argsort(nearness, kind="stable")
            ranked = order[relievers[order] & (order != loser)].tolist()
            # Those that do not relieve it even together are left out of its cut.
            size = len(ranked)
            for _ in range(_MOST_TRIALS):
                if not (batch := ranked[:size]):
                    break
                changed = accepted ^ np.isin(np.arange(len(marks)), batch)
                if (trial := self._clear(changed)) and self._losers(trial)[loser]:
                    accepted, relievers[batch], ranked = changed, False, ranked[size:]
                elif size == 1:
                    ranked = ranked[1:]
                else:
                    size = max(len(batch) // 2, 1)
            yield marks * relievers

    def _losers(self, dispatch: Dispatch) -> Flags:
        return dispatch.accepted & self._blocks.must_lose(dispatch.lowest, dispatch.highest)
