"""Everything that a commitment depends on."""

import math
from collections.abc import Collection, Iterator
from datetime import date, datetime
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field

from flexclear.contracts.iso.clearing import Requirement, Rules
from flexclear.contracts.iso.offers import Contract, Unit
from flexclear.contracts.iso.system import Load, Network, Renewable
from flexclear.core.arrays import Floats
from flexclear.core.cases.sealing import Sealable
from flexclear.core.errors import Fault, quote
from flexclear.core.model import NUMERIC, Model
from flexclear.core.scenario_set import Scenario
from flexclear.core.time import Horizon

MAX_PERIODS = 700
MAX_SCENARIOS = 200
MAX_SIZE = 3_000_000
"""This limits stages, times periods, times units, renewables, contracts and buses."""

_ANY_DAY = Horizon(day=date(2020, 1, 1), timezone="UTC")


class Timeline(Model):
    horizon: Horizon | None = None
    """The first day. Without one, periods are hours."""
    periods: Annotated[int, Field(ge=1, le=MAX_PERIODS), NUMERIC]

    @staticmethod
    def of(horizon: Horizon) -> "Timeline":
        return Timeline(horizon=horizon.horizon, periods=horizon.period_count)

    @property
    def hours(self) -> float:
        """Return the length of one period."""
        return self.horizon.period_hours if self.horizon else 1.0

    def periods_for(self, hours: float) -> int:
        """Return how many periods it takes to last that long."""
        return math.ceil(hours / self.hours - 1e-9)

    def periods_within(self, hours: float) -> int:
        return math.floor(hours / self.hours + 1e-9)

    def days(self) -> list[int]:
        """Return each period's day, counted from 0."""
        starts = self._local_starts()
        return [(start.date() - starts[0].date()).days for start in starts]

    def clock_hours(self) -> list[int]:
        """Return the hour of the clock in which each period starts, counted from 0."""
        return [start.hour for start in self._local_starts()]

    def _local_starts(self) -> list[datetime]:
        horizon = self.horizon or _ANY_DAY
        zone = ZoneInfo(horizon.timezone)
        return [horizon.start_of(period + 1).astimezone(zone) for period in range(self.periods)]

    def by_period(self, requirement: Requirement) -> list[float]:
        return requirement if isinstance(requirement, list) else [requirement] * self.periods

    def lacks(self, period: int) -> str:
        if self.horizon and self.horizon.period_count == self.periods:
            return self.horizon.lacks(period)
        return f"there is no period {period}: the case has {self.periods}"

    def requirement_faults(self, rules: Rules) -> Iterator[Fault]:
        for name in ("reserve_up_mw", "reserve_down_mw"):
            if len(self.by_period(getattr(rules, name))) != self.periods:
                message = f"should be one number, or {self.periods}: one for each period"
                yield Fault(field=name, message=message)


class CommitmentCase(Rules, Timeline, Sealable):
    format: Literal[1] = 1
    market: Literal["iso"] = "iso"
    network: Network | None = None
    """Without one, all buses are one."""
    loads: list[Load]
    units: list[Unit]
    renewables: list[Renewable] = Field(default_factory=list)
    contracts: list[Contract] = Field(default_factory=list)
    scenarios: list[Scenario] = Field(default_factory=list)

    @property
    def buses(self) -> list[int | None]:
        if self.network:
            return list(self.network.buses)
        offers = (*self.units, *self.renewables, *self.contracts)
        named = {load.bus for load in self.loads} | {offer.bus for offer in offers}
        return sorted(named, key=lambda bus: -1 if bus is None else bus)

    def load_mw(self) -> Floats:
        """Return the load by bus and period."""
        rows = {bus: at for at, bus in enumerate(self.buses)}
        load = np.zeros((len(rows), self.periods))
        for demand in self.loads:
            load[rows[demand.bus]] += demand.mw
        return load

    def available_mw(self, scenario: Scenario | None = None) -> Floats:
        """Return what each renewable can make by period, in a scenario or by its forecast."""
        given = scenario.available_mw if scenario else {}
        rows = [given.get(plant.id, plant.max_mw) for plant in self.renewables]
        return np.array(rows, float).reshape(-1, self.periods)

    def size_faults(self) -> Iterator[Fault]:
        parts = len(self.units) + len(self.renewables) + len(self.contracts) + len(self.buses)
        if (size := (1 + len(self.scenarios)) * self.periods * parts) > MAX_SIZE:
            yield Fault(
                message=f"the case is too large: stages times periods times units, renewables, "
                f"contracts and buses come to {size:,}, and may be {MAX_SIZE:,}"
            )


def bus_fault(bus: int | None, buses: Collection[int] | None) -> str | None:
    """Say what is wrong with a bus, if anything. `buses` is None where there is no network."""
    if buses is None or bus in buses:
        return None
    if bus is None:
        return "a value is required, since there is a network"
    return f"the network has no bus {quote(bus)} in service"
