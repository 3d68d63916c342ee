"""A case as arrays, read from its fields without the methods that the optimiser calls."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from flexclear.contracts.iso.offers import Contract, Offered, Window
from flexclear.core.arrays import Floats, Integers
from flexclear.core.result_checks.periods import day_numbers
from flexclear.core.scenario_set import Scenario
from flexclear.iso.engine.case import CommitmentCase
from flexclear.iso.engine.verifier.offer import Offer


class Windows:
    """The contracts' terms in one stage, by contract and period. They are zero outside windows."""

    def __init__(self, contracts: Sequence[Contract], periods: int, in_real_time: bool) -> None:
        shape = len(contracts), periods
        self.min_mw, self.max_mw, self.price, self.recovery_mw = np.zeros((4, *shape))
        for row, contract in enumerate(contracts):
            for window in contract.windows:
                place = row, slice(window.period - 1, window.to_period)
                self.min_mw[place] = term(window, "min_mw", in_real_time)
                self.max_mw[place] = term(window, "max_mw", in_real_time)
                self.price[place] = term(window, "price_per_mwh", in_real_time)
            if contract.kind == "shift":
                largest = max(window.max_mw for window in contract.windows)
                place = row, slice((contract.recovery_from or 1) - 1, contract.recovery_to)
                self.recovery_mw[place] = term(contract, "recovery_mw", in_real_time, largest)


class Terms:
    """The last axis of each array runs over the periods."""

    def __init__(self, case: CommitmentCase) -> None:
        self.case, self.periods = case, case.periods
        self.hours = case.horizon.period_minutes / 60 if case.horizon else 1.0
        self.buses = _buses(case)
        self._bus_rows = {bus: row for row, bus in enumerate(self.buses)}
        self.load_mw = np.zeros((len(self.buses), self.periods))
        for load in case.loads:
            self.load_mw[self._bus_rows[load.bus]] += load.mw
        self.required_up_mw = np.full(self.periods, case.reserve_up_mw, float)
        self.required_down_mw = np.full(self.periods, case.reserve_down_mw, float)
        self.day_ahead = Windows(case.contracts, self.periods, in_real_time=False)
        self.real_time = Windows(case.contracts, self.periods, in_real_time=True)
        self.shifts = np.array([contract.kind == "shift" for contract in case.contracts], bool)

    @cached_property
    def offers(self) -> list[Offer]:
        return [Offer(unit, self.periods) for unit in self.case.units]

    @cached_property
    def days(self) -> list[int]:
        if self.case.horizon:
            return day_numbers(self.case.horizon, self.periods)
        return [hour // 24 for hour in range(self.periods)]

    def bus_rows(self, sellers: Iterable[Offered]) -> Integers:
        return np.array([self._bus_rows[seller.bus] for seller in sellers], np.intp)

    def by_bus(self, sellers: Iterable[Offered], mw: Floats) -> Floats:
        """Add up the sellers' rows, which lie on the last axis but one."""
        total = np.zeros((*mw.shape[:-2], len(self.buses), mw.shape[-1]))
        np.add.at(total.swapaxes(0, -2), self.bus_rows(sellers), mw.swapaxes(0, -2))
        return total

    def table(self, rows: Sequence[object], field: str) -> Floats:
        return np.array([getattr(row, field) for row in rows], float).reshape(-1, self.periods)

    def available_mw(self, scenario: Scenario | None = None) -> Floats:
        """Return what each renewable can make in a scenario, or else by its forecast."""
        available = self.table(self.case.renewables, "max_mw")
        for row, plant in enumerate(self.case.renewables):
            if scenario and plant.id in scenario.available_mw:
                available[row] = scenario.available_mw[plant.id]
        return available


def term(
    holder: Contract | Window, name: str, in_real_time: bool, default: float = math.inf
) -> Any:
    fields = (f"real_time_{name}", name) if in_real_time else (name,)
    values = (getattr(holder, field) for field in fields)
    return next((value for value in values if value is not None), default)


def _buses(case: CommitmentCase) -> list[int | None]:
    if case.network:
        return [*case.network.buses]
    sellers: Iterable[Offered] = chain(case.units, case.renewables, case.contracts)
    named = {load.bus for load in case.loads} | {seller.bus for seller in sellers}
    nameless: list[int | None] = [None] if None in named else []
    return [*nameless, *sorted(bus for bus in named if bus is not None)]
