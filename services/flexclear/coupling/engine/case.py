"""Everything that a coupling depends on, and what can be wrong with it."""

import unicodedata
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from typing import Literal

import numpy as np
from pydantic import Field

from flexclear.contracts.coupling.market import Link, ResponseOffer, Rules, ZoneForecast
from flexclear.core.arrays import Floats
from flexclear.core.cases.sealing import Sealable
from flexclear.core.errors import Fault, quote
from flexclear.core.orderbook.orders import MAX_PRICE, Orders
from flexclear.core.scenario_set import Scenario

MAX_SCENARIOS = 200
MAX_SIZE = 3_000_000
"""This limits scenarios, times periods, times zones and links."""
SOURCES = ("wind", "pv")

ByPeriod = float | list[float]


class ZonalOrders(Orders):
    zone: list[str]


class CouplingCase(Rules, Sealable):
    format: Literal[1] = 1
    market: Literal["coupling"] = "coupling"
    links: list[Link]
    orders: ZonalOrders = ZonalOrders.of_rows([])
    forecasts: list[ZoneForecast] = Field(default_factory=list)
    demand_response: list[ResponseOffer] = Field(default_factory=list)
    scenarios: list[Scenario] = Field(default_factory=list)
    """Their sites are named `zone/wind` and `zone/pv`."""

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.zones), self.horizon.period_count

    def places(self) -> dict[str, int]:
        return {zone.name: at for at, zone in enumerate(self.zones)}

    def each(self, value: ByPeriod) -> Floats:
        return np.full(self.horizon.period_count, value, float)

    def forecast(self, field: str) -> Floats:
        """Return a column of the forecasts by zone and period."""
        values, places = np.zeros(self.shape), self.places()
        for row in self.forecasts:
            values[places[row.zone], row.period - 1] = getattr(row, field)
        return values

    def available_mw(self) -> Floats:
        """Return wind and PV by scenario, zone and period. A site not named has its forecast."""
        total = np.zeros((len(self.scenarios), *self.shape))
        for source in SOURCES:
            for at, forecast in enumerate(self.forecast(f"{source}_mw")):
                site = f"{self.zones[at].name}/{source}"
                for number, scenario in enumerate(self.scenarios):
                    total[number, at] += scenario.available_mw.get(site, forecast)
        return total

    def capacities(self, reactive: bool = False) -> Floats:
        """Return the links' MW or Mvar by link and period."""
        rows = []
        for link in self.links:
            mvar = link.capacity_mvar if reactive else None
            rows.append(self.each(link.capacity_mw if mvar is None else mvar))
        return np.reshape(rows, (-1, self.horizon.period_count))

    def slack_prices(self) -> Floats:
        """Return the prices of energy, reserve, and regulation up and down, by period."""
        if (slack := self.slack) is None:
            return np.zeros((4, self.horizon.period_count))
        energy, fee = slack.price_per_mwh, slack.reserve_price_per_mwh
        given = energy, fee, slack.up_price_per_mwh, slack.down_price_per_mwh
        return np.array([self.each(energy if price is None else price) for price in given])

    def faults(self) -> Iterator[Fault]:
        """Yield what is wrong with the operator's part of the case."""
        names = Counter(zone.name for zone in self.zones)
        for name, count in names.items():
            if count > 1:
                yield Fault(field="zones", message=f"two are named {quote(name)}")
        spellings: dict[str, str] = {}
        for name in names:
            plain = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
            if (first := spellings.setdefault(plain, name)) != name:
                message = f"{quote(first)} and {quote(name)} look like one zone, spelt in two ways"
                yield Fault(field="zones", message=message)
        if not names:
            yield Fault(field="zones", message="there should be at least one")
        yield from _link_faults(self.links, names, self.horizon.period_count)
        yield from self._slack_faults(names)
        if self.forecasts and self.price_cap_per_mwh == MAX_PRICE:
            message = f"should be below {MAX_PRICE:,.0f}, since demand may be shed at it"
            yield Fault(field="price_cap_per_mwh", message=message)
        if self.spill_per_mwh and -self.spill_per_mwh < self.price_floor_per_mwh:
            yield Fault(field="spill_per_mwh", message="would set a price below the floor")
        if len(self.scenarios) * self.shape[1] * (len(names) + len(self.links)) > MAX_SIZE:
            message = f"scenarios times periods times zones and links may be {MAX_SIZE:,}"
            yield Fault(message=message)

    def _slack_faults(self, zones: Collection[str]) -> Iterator[Fault]:
        if self.slack is None:
            return
        if self.slack.zone not in zones:
            yield Fault(field="slack.zone", message=no_zone(self.slack.zone))
        if lengths := list(_length_faults("slack", dict(self.slack), self.shape[1])):
            yield from lengths
            return
        energy, _, up, down = self.slack_prices()
        if energy.min() < self.price_floor_per_mwh or energy.max() > self.price_cap_per_mwh:
            yield Fault(field="slack.price_per_mwh", message="should be within the floor and cap")
        if (down > up).any():
            yield Fault(field="slack.down_price_per_mwh", message="should not exceed the up price")


def no_zone(name: str) -> str:
    return f"there is no zone {quote(name)}"


def _link_faults(links: Sequence[Link], zones: Collection[str], count: int) -> Iterator[Fault]:
    seen = set()
    for at, link in enumerate(links):
        for end in ("from_zone", "to_zone"):
            if (name := getattr(link, end)) not in zones:
                yield Fault(field=f"links.{at}.{end}", message=no_zone(name))
        if link.from_zone == link.to_zone or (link.from_zone, link.to_zone) in seen:
            yield Fault(field=f"links.{at}", message="leads to its own zone, or is listed twice")
        seen.add((link.from_zone, link.to_zone))
        yield from _length_faults(f"links.{at}", dict(link), count)


def _length_faults(place: str, fields: dict[str, object], count: int) -> Iterator[Fault]:
    for name, value in fields.items():
        if isinstance(value, list) and len(value) != count:
            message = f"should be one number, or {count}: one for each period"
            yield Fault(field=f"{place}.{name}", message=message)
