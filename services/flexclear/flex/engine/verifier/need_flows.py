"""Any period of a need scan's case in pandapower, measured against that day's limits."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from flexclear.core.arrays import Complexes, Floats
from flexclear.core.grid.bands import voltage_bands
from flexclear.core.grid.own_limits import loading_limits
from flexclear.core.grid.ratings import rated_for
from flexclear.core.grid.schedule import INJECTION_SIGN, Schedule
from flexclear.core.powerflow.reference import ReferenceFlow
from flexclear.core.powerflow.state import branch_keys
from flexclear.flex.engine.needs.case import NeedCase
from flexclear.flex.engine.verifier.need_starts import Starts

Limit = tuple[str, str, int]
"""A limit has a kind, and the table and index of its element."""

_NO_SCHEDULE = Schedule(period=[], element=[], index=[], p_mw=[], q_mvar=[])
_KEPT_SEASONS = 4


@dataclass(frozen=True)
class Measured:
    """Excess is in points: percent of a rating, or percent of nominal voltage."""

    numbers: Mapping[Limit, int]
    excess: Floats
    """This is by the number of a limit, and minus infinity for what is not energised."""

    def of(self, limit: Limit) -> float:
        return float(self.excess[self.numbers[limit]]) if limit in self.numbers else -np.inf

    def beyond(self, points: float) -> dict[Limit, float]:
        limits = list(self.numbers)
        return {limits[at]: float(self.excess[at]) for at in np.flatnonzero(self.excess > points)}


class _RatedGrid:
    def __init__(self, case: NeedCase, day: date) -> None:
        grid = rated_for(case.grid, case.ratings, day)
        self.reference, buses = ReferenceFlow(grid, _NO_SCHEDULE), grid.table("bus").rows
        limits = [("overload", *branch) for branch in branch_keys(grid)]
        limits += [(kind, "bus", bus) for kind in ("undervoltage", "overvoltage") for bus in buses]
        self.numbers = {limit: number for number, limit in enumerate(limits)}
        self.starts: dict[str | None, Starts] = {}
        """This holds the contingency that was run last, since pandapower goes on from no other."""
        self.bounds = {
            faulted is not None: (
                loading_limits(grid, case.limits, faulted),
                *voltage_bands(grid, faulted or case.limits),
            )
            for faulted in (None, case.limits_after_a_fault)
        }


class ReferenceYear:
    def __init__(self, case: NeedCase) -> None:
        self._case = case
        self.has_controls = bool(
            case.grid.tap_controllers or case.grid.options.get("enforce_q_lims")
        )
        self._faults = {fault.name: fault.switch_position for fault in case.contingencies}
        self._rated = lru_cache(_KEPT_SEASONS)(lambda day: _RatedGrid(case, day))
        self._first_days: dict[bytes, date] = {}
        self._seasons: dict[date, date] = {}
        self._bus_positions = case.grid.table("bus").positions()
        elements = [
            (self._bus_positions[bus], sign * bool(is_on))
            for name, sign in INJECTION_SIGN.items()
            for bus, is_on in zip(
                *map(case.grid.table(name).column, ("bus", "in_service")), strict=True
            )
        ]
        self._element_buses, self._signs = np.array(elements, np.intp).reshape(-1, 2).T

    def season(self, period: int) -> date:
        """Return a day that has the ratings of this period, and is the same for all that have."""
        timeline = self._case.year.timeline
        day = timeline.start_of(period).astimezone(ZoneInfo(timeline.timezone)).date()
        if day not in self._seasons:
            holding = bytes(row.holds_on(day.month, day.day) for row in self._case.ratings)
            self._seasons[day] = self._first_days.setdefault(holding, day)
        return self._seasons[day]

    def mva(self, period: int) -> Complexes:
        """Return the power of each element after growth."""
        values = self._case.year.values.read(range(period, period + 1))
        return np.asarray(self._case.powers.mva(values)[0])

    def measure(
        self, period: int, contingency: str | None, added_mw: Mapping[int, float] | None = None
    ) -> Measured | None:
        """Run one period with further injections by bus. None says that it has no solution."""
        rated, mva, powers, first = self._rated(self.season(period)), self.mva(period), {}, 0
        for name in INJECTION_SIGN:
            own = mva[first : (first := first + len(self._case.grid.table(name).rows))]
            powers[str(name)] = np.column_stack([own.real, own.imag])
        fault = () if contingency is None else self._faults[contingency]
        starts = rated.starts.get(contingency) or Starts()
        injected = self._injected_mva(mva, added_mw or {})
        state = rated.reference.state(
            1, added_mw or {}, powers, starts.start(injected), True, fault, keep=False
        )
        starts.remember(state.solution if state and not self.has_controls else None, injected)
        rated.starts = {contingency: starts}
        if state is None:
            return None
        most_percent, low, high = rated.bounds[contingency is not None]
        voltages = 100 * (low - state.vm_pu), 100 * (state.vm_pu - high)
        excess = np.concatenate([state.loading_percent - most_percent, *voltages])
        return Measured(rated.numbers, np.fmax(excess, -np.inf))

    def _injected_mva(self, mva: Complexes, added_mw: Mapping[int, float]) -> Complexes:
        """Add up the elements' powers and the further injections, by the position of their bus."""
        injected = np.zeros(len(self._bus_positions), complex)
        np.add.at(injected, self._element_buses, self._signs * mva)
        for bus, mw in added_mw.items():
            injected[self._bus_positions[bus]] += mw
        return injected
