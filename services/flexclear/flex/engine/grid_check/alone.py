"""The largest safe power of each site while no other moves, and what more would break."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence

import numpy as np

from flexclear.contracts.flex.grid_check import Breach
from flexclear.core.arrays import Floats, Integers
from flexclear.core.progress import Progress
from flexclear.flex.engine.grid_check.answer import Moment
from flexclear.flex.engine.grid_check.brackets import Brackets
from flexclear.flex.engine.grid_check.screening import SPARED_USAGE, usage_bounds
from flexclear.flex.engine.grid_check.situations import Situation, Situations

_RUNGS_WITH_TAPS = 8
"""A tap that steps can make full power safe where less is not, so lower powers are tried too."""


class Alone:
    """Its arrays are by site. A site's `sign` is that of what it injects."""

    def __init__(
        self,
        situations: Situations,
        signs: Floats,
        powers_mw: Sequence[Sequence[float]],
        progress: Progress,
    ) -> None:
        self._signs, self._powers_mw = signs, [sorted(set(powers)) for powers in powers_mw]
        self._most_mw = np.array([powers[-1] for powers in self._powers_mw])
        self._progress, self._done, count = progress, 0.0, len(signs)
        self.safe_by_period = [
            np.full((day.network.period_count + 1, count), np.nan) for day in situations.days
        ]
        """By day, period and site. It is NaN where the intact grid could not be judged."""
        self.safe_mw, self.unsafe_mw = np.full(count, np.inf), np.full(count, np.inf)
        self.tightest: list[Moment | None] = [None] * count
        self.unsolved: list[Moment] = []
        self.breaches: list[list[tuple[float, Breach]]] = [[] for _ in range(count)]
        self._usage = np.full(count, -np.inf)
        self._situation, self._state = np.zeros((2, count), np.intp)
        """These say where each site is tightest."""
        for number, situation in enumerate(situations):
            day, fault = situation.day.number, situation.contingency
            self.unsolved += [
                Moment(day=day, period=period, contingency=fault) for period in situation.unsolved
            ]
            if situation.flows and situation.is_live.any():
                self._search(number, situation)
            self._done += sum(map(len, situation.periods)) / situations.state_count
        self.safe_mw[np.isinf(self.safe_mw)] = 0.0
        if (is_limited := np.isfinite(self.unsafe_mw)).any():
            for number, situation in enumerate(situations):
                self._describe(situation, np.flatnonzero(is_limited & (self._situation == number)))

    def _report(self) -> None:
        self._progress("trying each resource", 0.6 * min(self._done, 1.0))

    def _search(self, number: int, situation: Situation) -> None:
        self._report()
        live = np.flatnonzero(situation.is_live)
        by_period = self.safe_by_period[situation.day.number]
        if situation.contingency is None:
            for periods in situation.periods:
                by_period[np.ix_(np.array(periods), live)] = self._most_mw[live]
        # A power that an earlier situation has ruled out need not be tried again.
        safe = np.array([np.fmax.reduce(by_period[at][:, live]) for at in situation.periods])
        unsafe = np.full_like(safe, np.inf)
        usage = usage_bounds(situation, live, self._most_mw[live])
        states, places = cells = np.nonzero((usage > SPARED_USAGE) & (safe > 0))
        usage[~(safe > 0)] = -np.inf
        found = self._brackets(situation, states, live[places], safe[cells])
        safe[cells], unsafe[cells], usage[cells] = found.safe, found.unsafe, found.safe_usage
        usage[np.isfinite(unsafe)] = np.inf
        for state, periods in enumerate(situation.periods):
            known = np.ix_(np.array(periods), live)
            by_period[known] = np.minimum(by_period[known], safe[state])
            is_tighter = (safe[state] < self.safe_mw[live]) | (
                (safe[state] == self.safe_mw[live]) & (usage[state] > self._usage[live])
            )
            sites, moment = live[is_tighter], situation.moment(state)
            self.safe_mw[sites] = safe[state, is_tighter]
            self.unsafe_mw[sites] = unsafe[state, is_tighter]
            self._usage[sites] = usage[state, is_tighter]
            self._situation[sites], self._state[sites] = number, state
            for site in sites.tolist():
                self.tightest[site] = moment

    def _brackets(
        self, situation: Situation, states: Integers, sites: Integers, most_mw: Floats
    ) -> Brackets:
        def usage(searches: Integers, mw: Floats) -> Floats:
            found = np.empty(len(searches))
            for chunk in situation.chunks(len(searches)):
                self._report()
                moving = sites[searches[chunk]]
                added = situation.each_alone(moving, self._signs[moving] * mw[chunk])
                found[chunk] = situation.usage(states[searches[chunk]], added).max(axis=0)
            return found

        taps = situation.circuit.taps
        steps = taps is not None and taps.is_discrete.any()
        found = Brackets(usage, most_mw, _RUNGS_WITH_TAPS if steps else 1)
        # A resource whose power lies within a gap is tried itself, so that its verdict is exact.
        searches = np.flatnonzero(np.isfinite(found.unsafe))
        while len(searches):
            gaps = zip(sites[searches], found.safe[searches], found.unsafe[searches], strict=True)
            within = np.array([self._power_within(*gap) for gap in gaps])
            searches = searches[np.isfinite(within)]
            found.attempt(searches, within[np.isfinite(within)])
        return found

    def _power_within(self, site: int, low_mw: float, high_mw: float) -> float:
        """Return the middle one of the site's powers between these two, or NaN if there is none."""
        powers = self._powers_mw[site]
        first, end = bisect_right(powers, low_mw), bisect_left(powers, high_mw)
        return powers[(first + end) // 2] if first < end else np.nan

    def _describe(self, situation: Situation, limited: Integers) -> None:
        """Find what each power that is not safe breaks, in the state where its site is tightest."""
        pairs = [
            (site, mw)
            for site in limited.tolist()
            for mw in self._powers_mw[site]
            if mw > self.safe_mw[site]
        ]
        if not pairs:
            return

        def breaches(sites: Integers, mw: Floats) -> list[Breach | None]:
            added = situation.each_alone(sites, self._signs[sites] * mw)
            return list(situation.breaches(self._state[sites], added, mw))

        for chunk in situation.chunks(len(pairs)):
            self._report()
            sites, powers_mw = map(np.array, zip(*pairs[chunk], strict=True))
            for (site, mw), found in zip(pairs[chunk], breaches(sites, powers_mw), strict=True):
                # Full power is safe again if it steps a tap. Then the breach lies on the way there.
                breach = found or breaches(np.array([site]), self.unsafe_mw[[site]])[0]
                assert breach is not None
                self.breaches[site].append((mw, breach))
