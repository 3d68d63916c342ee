"""A winter day on pandapower's Oberrhein grid. The profile and the bids are made up."""

import logging
import random
import warnings
from dataclasses import dataclass
from datetime import date

import pandapower
import pandapower.networks

from flexclear.contracts.flex.api import Bid, Call
from flexclear.contracts.flex.real_time import Change
from flexclear.core.grid.schedule import ScheduleRow
from flexclear.core.time import Horizon

# Each load's share of its rating, by hour of the clock.
_PROFILE = (
    *(0.36, 0.33, 0.31, 0.31, 0.32, 0.37, 0.48, 0.58, 0.60, 0.58, 0.57, 0.58),
    *(0.59, 0.57, 0.55, 0.57, 0.65, 0.715, 0.73, 0.69, 0.63, 0.56, 0.48, 0.41),
)
_SITES_PER_FLEET = 12
_COLD_SNAP = {17: 0.71, 20: 0.705}  # the profile that these periods get in the end
_FEE, _SHORT_NOTICE = 0.2, 1.3  # of the price


@dataclass(frozen=True)
class Fleet:
    """A fleet is an aggregator of one kind of load."""

    name: str
    capacity_mw: dict[int, float]
    """The capacities are by bus."""
    prices: tuple[float, float]
    payback_factor: float
    window: tuple[int, int]
    """Payback lands from the first to the second number of periods after the activation."""
    reliability: float = 1.0
    """The fleet delivers this share of an order."""

    def bids(self, call: Call) -> list[Bid]:
        """Bid each site's whole capacity, in every period in which the call needs its bus."""
        draw = random.Random(self.name)
        markup = _SHORT_NOTICE if call.kind == "real_time" else 1
        return [
            Bid(
                id=f"{bus}-{need.period}",
                bus=bus,
                period=need.period,
                direction="up",
                quantity_mw=capacity_mw,
                price_per_mwh=(price := round(markup * draw.uniform(*self.prices), 2)),
                reservation_fee=round(_FEE * capacity_mw * price, 2)
                if need.product == "option"
                else None,
                payback_factor=self.payback_factor,
                payback_from=need.period + self.window[0] if self.payback_factor else None,
                payback_to=need.period + self.window[1] if self.payback_factor else None,
            )
            for need in call.needs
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
    surprise: tuple[int, list[Change]]
    """A new forecast arrives in this period, with these changes."""


def winter_day() -> Day:
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    with warnings.catch_warnings(action="ignore"):
        net = pandapower.networks.mv_oberrhein()
    horizon = Horizon(day=date(2026, 1, 14), timezone="Europe/Berlin")
    schedule = [
        ScheduleRow(
            period=period,
            element="load",
            index=load.Index,
            p_mw=round(load.p_mw * share, 6),
            q_mvar=round(load.q_mvar * share, 6),
        )
        for period, share in enumerate(_PROFILE, start=1)
        for load in net.load.itertuples()
    ]
    draw = random.Random(1)
    ratings = net.load.groupby("bus").p_mw.sum().to_dict()

    def sites() -> dict[int, float]:
        buses = draw.sample(sorted(ratings), _SITES_PER_FLEET)
        return {bus: round(0.5 * ratings[bus], 3) for bus in buses}

    fleets = [
        Fleet("heat-pumps", sites(), prices=(55, 95), payback_factor=1.05, window=(1, 3)),
        Fleet("ev-chargers", sites(), (70, 120), payback_factor=1, window=(1, 4), reliability=0.8),
        Fleet("factories", sites(), prices=(110, 180), payback_factor=0.0, window=(0, 0)),
    ]
    changes = [
        Change(
            period=period,
            element="load",
            index=load.Index,
            p_mw=load.p_mw * share,
            q_mvar=load.q_mvar * share,
        )
        for period, share in _COLD_SNAP.items()
        for load in net.load.itertuples()
    ]
    grid, surprise = pandapower.to_json(net).encode(), (min(_COLD_SNAP), changes)
    description = f"Oberrhein, {len(net.bus)} buses, with a made-up winter load."
    return Day(description, horizon, grid, schedule, fleets, surprise)
