"""Whether the members of a pool can keep up what is sold of them in a day.

The sum of their energies does not tell: a strong member may be empty soon, and one with much energy
may be weak. In any k quarter-hours, each gives its power for that long, or the energy that it has.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from flexclear.chassis.resources.book import Book, Held
from flexclear.chassis.resources.pools import Pool
from flexclear.chassis.settlement.spans import Span

_QUARTER_HOURS, _ROUNDING_MWH = 0.25, 1e-8


class Overdraft(NamedTuple):
    """In its fullest hours, a pool is asked for more than its members can give in so long."""

    hours: float
    asked_mwh: float
    most_mwh: float


class PoolDay:
    """This adds up one pool's holds in one direction, as far as all of each may be ordered."""

    def __init__(self, book: Book, pool: Pool, direction: str, held: Iterable[Held]) -> None:
        rows = [book.resources[name] for name in pool.members]
        self.is_limited = any(row.most_mwh is not None for row in rows)
        if not self.is_limited:
            return
        self._first, self._mw = book.span.first, np.zeros(book.span.length)
        self._hours = _QUARTER_HOURS * np.arange(1, book.span.length + 1)
        power_mw = np.array([row.limited_mw(direction) for row in rows])
        energy_mwh = np.array([math.inf if row.most_mwh is None else row.most_mwh for row in rows])
        self._most_mwh = np.minimum(np.outer(self._hours, power_mw), energy_mwh).sum(axis=1)
        for hold in held:
            is_whole = hold.alternative is None and math.isclose(
                hold.mwh, hold.mw * hold.span.hours
            )
            if is_whole and (hold.pool_id, hold.direction) == (pool.id, direction):
                self.add(hold.span, hold.mw)

    def overdraft_with(self, span: Span, mw: float) -> Overdraft | None:
        """Say where one more hold would not fit, if it would not."""
        wanted_mw = self._mw.copy()
        wanted_mw[self._places(span)] += mw
        asked_mwh = _QUARTER_HOURS * np.sort(wanted_mw)[::-1].cumsum()
        worst = int(np.argmax(asked_mwh - self._most_mwh))
        if asked_mwh[worst] > self._most_mwh[worst] + _ROUNDING_MWH:
            return Overdraft(self._hours[worst], asked_mwh[worst], self._most_mwh[worst])
        return None

    def add(self, span: Span, mw: float) -> None:
        self._mw[self._places(span)] += mw

    def _places(self, span: Span) -> slice:
        return slice(max(span.first - self._first, 0), span.first + span.length - self._first)
