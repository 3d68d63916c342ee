"""A winter day on pandapower's Oberrhein grid. The profile and the bids are made up."""

import logging
import random
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import pandapower
import pandapower.networks

from flexclear.contracts.flex.api import Bid
from flexclear.contracts.flex.clearing import Need
from flexclear.core.grid.schedule import ScheduleRow
from flexclear.core.time import Horizon

# Each load's share of its rating, by hour of the clock.
_PROFILE = (
    *(0.36, 0.33, 0.31, 0.31, 0.32, 0.37, 0.48, 0.58, 0.60, 0.58, 0.57, 0.58),
    *(0.59, 0.57, 0.55, 0.57, 0.65, 0.715, 0.73, 0.69, 0.63, 0.56, 0.48, 0.41),
)
_SITES_PER_FLEET = 12


@dataclass(frozen=True)
class Fleet:
    """An aggregator of one kind of load."""

    name: str
    capacity_mw: dict[int, float]
    """By bus."""
    prices: tuple[float, float]
    payback_factor: float
    window: tuple[int, int]
    """Of the payback, in periods from the activation."""

    def bids(self, needs: Sequence[Need]) -> list[Bid]:
        """All of each site, in every period in which the call says that its bus would help."""
        draw = random.Random(self.name)
        return [
            Bid(
                id=f"{bus}-{need.period}",
                bus=bus,
                period=need.period,
                direction="up",
                quantity_mw=capacity_mw,
                price_per_mwh=round(draw.uniform(*self.prices), 2),
                payback_factor=self.payback_factor,
                payback_from=need.period + self.window[0] if self.payback_factor else None,
                payback_to=need.period + self.window[1] if self.payback_factor else None,
            )
            for need in needs
            for bus, capacity_mw in self.capacity_mw.items()
            if need.direction == "up" and bus in need.buses
        ]


@dataclass(frozen=True)
class Day:
    description: str
    horizon: Horizon
    grid: bytes
    schedule: list[ScheduleRow]
    fleets: list[Fleet]


def winter_day(day: date) -> Day:
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    with warnings.catch_warnings(action="ignore"):
        net = pandapower.networks.mv_oberrhein()
    horizon = Horizon(day=day, timezone="Europe/Berlin")
    hours = {p: int(horizon.local_time(p)[:2]) for p in range(1, horizon.period_count + 1)}
    schedule = [
        ScheduleRow(
            period=period,
            element="load",
            index=load.Index,
            p_mw=round(load.p_mw * _PROFILE[hour], 6),
            q_mvar=round(load.q_mvar * _PROFILE[hour], 6),
        )
        for period, hour in hours.items()
        for load in net.load.itertuples()
    ]
    draw, ratings = random.Random(1), net.load.groupby("bus").p_mw.sum().to_dict()

    def sites() -> dict[int, float]:
        buses = draw.sample(sorted(ratings), _SITES_PER_FLEET)
        return {bus: round(0.5 * ratings[bus], 3) for bus in buses}

    fleets = [
        Fleet("heat-pumps", sites(), prices=(55, 95), payback_factor=1.05, window=(1, 1)),
        Fleet("ev-chargers", sites(), prices=(70, 120), payback_factor=1.0, window=(1, 4)),
        Fleet("factories", sites(), prices=(110, 180), payback_factor=0.0, window=(0, 0)),
    ]
    description = f"Oberrhein, {len(net.bus)} buses, with a made-up winter load."
    return Day(description, horizon, pandapower.to_json(net).encode(), schedule, fleets)
