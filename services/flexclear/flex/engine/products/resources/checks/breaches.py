"""What one resource is asked to do in a day, and which of its limits that breaks.

This works in minutes, where the optimiser has rounded the limits to periods.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import groupby

from flexclear.contracts.flex.clearing import Direction, LimitedResource
from flexclear.core.time import Horizon
from flexclear.flex.engine.verifier.flows import MW

ByMove = dict[tuple[int, Direction], float]
"""The MW by period and direction."""


def _no_moves() -> ByMove:
    return defaultdict(float)


@dataclass
class ResourceDay:
    limits: LimitedResource
    horizon: Horizon
    earlier: set[int] = field(default_factory=set)
    offered: ByMove = field(default_factory=_no_moves)
    firm: ByMove = field(default_factory=_no_moves)
    reserved: ByMove = field(default_factory=_no_moves)
    held: ByMove = field(default_factory=_no_moves)

    @property
    def gains_by_filling(self) -> bool:
        """Whether running in a further period can mend a breach."""
        longest_wait = max(self.limits.min_run_minutes, self.limits.rest_minutes)
        return longest_wait > self.horizon.period_minutes or self.limits.max_runs is not None

    @property
    def has_timing(self) -> bool:
        return self.gains_by_filling or self.limits.max_run_minutes is not None

    def breaches(self) -> Iterator[str]:
        """The firm awards must be usable alone, with the held options, and with all options."""
        firm, held, reserved = (_periods(moves) for moves in (self.firm, self.held, self.reserved))
        if min(firm | held | reserved, default=self.limits.first_period) < self.limits.first_period:
            yield "is not left its notice time"
        for direction in ("up", "down"):
            parts = self.firm, self.reserved, self.held
            slack_mwh = MW * (1 + sum(map(len, parts)) / 4)
            if self.energy_left_mwh(direction, parts) < -slack_mwh:
                yield f"moves more energy {direction} than its day allows"
        if not self.has_timing:
            return
        if len(firm) < len(self.firm):
            yield "is ordered both ways in one period"
        for anyway in (self.earlier, self.earlier | held):
            yield from self.timing_breaches(firm, anyway)
            yield from self._slivers(anyway)
        yield from self.timing_breaches(held, self.earlier)
        yield from self.timing_breaches(firm | reserved, self.earlier | held)

    def energy_left_mwh(self, direction: Direction, parts: Iterable[ByMove]) -> float:
        if (daily_mwh := self.limits.daily_energy_mwh) is None:
            return float("inf")
        used_mwh = self.limits.used_up_mwh if direction == "up" else self.limits.used_down_mwh
        mw = sum(mw for moves in parts for (_, way), mw in moves.items() if way == direction)
        return max(daily_mwh - used_mwh, 0.0) - mw * self.horizon.period_hours

    def bars(self, period: int) -> bool:
        """Say whether a firm order in this period as well would break the timing."""
        ordered = {*_periods(self.firm), period}
        backgrounds = self.earlier, self.earlier | _periods(self.held)
        return any(any(self.timing_breaches(ordered, anyway)) for anyway in backgrounds)

    def timing_breaches(self, ordered: set[int], anyway: set[int]) -> Iterator[str]:
        """Yield the breaches that the ordered periods add to those in which it runs anyway."""
        if not (new := ordered - anyway):
            return
        limits, stretches = self.limits, self._stretches(ordered | anyway)
        for place, (is_running, periods) in enumerate(stretches):
            minutes = len(periods) * self.horizon.period_minutes
            if is_running and new.intersection(periods):
                if not limits.min_run_minutes <= minutes <= (limits.max_run_minutes or minutes):
                    yield f"runs for {minutes} minutes from period {periods[0]}"
            elif not is_running and 0 < place < len(stretches) - 1:
                borders_a_new_order = bool(new & {periods[0] - 1, periods[-1] + 1})
                if borders_a_new_order and minutes < limits.rest_minutes:
                    yield f"rests for only {minutes} minutes from period {periods[0]}"
        runs, earlier_runs = self._runs_of_the_day(ordered | anyway), self._runs_of_the_day(anyway)
        if runs > max(limits.max_runs or runs, earlier_runs):
            yield f"has {runs} runs"

    def _slivers(self, anyway: set[int]) -> Iterator[str]:
        if not self.gains_by_filling:
            return
        shares = ((mw - MW) / max(self.offered[move], MW) for move, mw in self.firm.items())
        least_share = self.limits.min_run_share * max(shares, default=0.0)
        running = anyway | _periods(self.firm)
        ends_count = self.limits.min_run_minutes > self.horizon.period_minutes
        for (period, direction), mw in self.firm.items():
            counts = period not in anyway and (ends_count or {period - 1, period + 1} <= running)
            if counts and mw + MW < least_share * self.offered[period, direction]:
                yield f"is kept running by only {mw:g} MW in period {period}"

    def _runs_of_the_day(self, running: set[int]) -> int:
        """Count the runs, less those that the day before and the day after answer for."""
        elsewhere = {period for period in running if not 1 <= period <= self.horizon.period_count}
        in_all, of_other_days = (
            sum(is_running for is_running, _ in self._stretches(periods))
            for periods in (running, elsewhere)
        )
        return in_all - of_other_days

    def _stretches(self, running: set[int]) -> list[tuple[bool, list[int]]]:
        """Cut the day, and what is known of the days around it, into runs and rests."""
        known = running | {1, self.horizon.period_count}
        times = range(min(known), max(known) + 1)
        return [(is_on, list(periods)) for is_on, periods in groupby(times, running.__contains__)]


def _periods(moves: ByMove) -> set[int]:
    return {period for period, _ in moves}
