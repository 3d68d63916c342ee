"""Injections whose bus or size an aggregator chooses, and the members that they may come from."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flexclear.contracts.flex.clearing import Commitment, Direction
from flexclear.core.arrays import Floats, Integers
from flexclear.flex.engine.case import GridDay


class OfPortfolio(NamedTuple):
    """Any members of the portfolio may inject it. Unless it is firm, they need not."""

    name: str
    direction: Direction
    is_firm: bool = True


class OnOffer(NamedTuple):
    """Any part of it may be injected at this bus, with its MW and Mvar at this angle."""

    bus: int
    angle: float


Place = int | OfPortfolio | OnOffer
"""A number is a bus, at which the injection is certain."""
Added = Mapping[Place, complex]
"""The MVA on top of the schedule."""


def place_of(bus: int, portfolio: str | None, mva: complex) -> Place:
    return OfPortfolio(portfolio, "up" if mva.real > 0 else "down") if portfolio else bus


class Members:
    def __init__(self, day: GridDay) -> None:
        self._rows = defaultdict(list)
        for member in day.portfolios:
            self._rows[member.portfolio, member.period].append(member)
        self._known: dict[tuple[str, Direction, int | None], dict[int, float]] = {}

    def of(self, portfolio: str, direction: Direction, period: int) -> dict[int, float]:
        """Return the capacity in MW by bus."""
        own = self._rows.get((portfolio, period), [])
        if (key := (portfolio, direction, period if own else None)) not in self._known:
            self._known[key] = by_bus = dict[int, float]()
            for member in (*self._rows.get((portfolio, None), []), *own):
                if member.direction in (None, direction):
                    by_bus[member.bus] = by_bus.get(member.bus, 0.0) + member.capacity_mw
        return self._known[key]

    def place_of(self, line: Commitment) -> Place:
        """A commitment stays at its bus if its portfolio has no member that could inject it."""
        direction: Direction = "up" if line.p_mw > 0 else "down"
        if line.portfolio and line.p_mw and self.of(line.portfolio, direction, line.period):
            return OfPortfolio(line.portfolio, direction, line.is_firm)
        if line.is_firm:
            return line.bus
        return OnOffer(line.bus, round(float(np.arctan2(line.q_mvar, line.p_mw)), 9))


@dataclass(frozen=True)
class Source:
    """It delivers between its least and its most MW in all, from any of its buses."""

    buses: Integers
    capacity_mw: Floats
    least_mw: float
    most_mw: float
    mva_per_mw: complex

    @property
    def has_choice(self) -> bool:
        has_spare = len(self.buses) > 1 and self.most_mw < self.capacity_mw.sum() - 1e-9
        return bool(has_spare or self.least_mw < self.most_mw)

    def even(self, open_share: float) -> Floats:
        """Return the MW in proportion to capacity, with this share of what is open."""
        total = self.least_mw + open_share * (self.most_mw - self.least_mw)
        return np.asarray(total * self.capacity_mw / self.capacity_mw.sum())

    def worst(self, harm: Floats) -> Floats:
        """Return the MW that do most harm, for each row of harm per MW by member."""
        total = np.clip((harm > 0) @ self.capacity_mw, self.least_mw, self.most_mw)
        order = np.argsort(-harm, axis=1, kind="stable")
        reached = np.minimum(self.capacity_mw[order].cumsum(axis=1), total[:, None])
        return np.take_along_axis(np.diff(reached, prepend=0.0), order.argsort(axis=1), axis=1)


def sources_in(added: Added, members: Members, period: int) -> list[Source]:
    """A portfolio's firm and open MW in one direction share its members, and so are one source."""
    found = []
    for place, mva in added.items():
        if isinstance(place, OnOffer) and (size := abs(mva)):
            found.append(Source(np.array([place.bus]), np.array([size]), 0.0, size, mva / size))
    for name, direction in sorted({at[:2] for at in added if isinstance(at, OfPortfolio)}):
        firm, on_offer = (added.get(OfPortfolio(name, direction, way), 0j) for way in (True, False))
        by_bus, most_mw = members.of(name, direction, period), abs((firm + on_offer).real)
        if by_bus and most_mw > 1e-9:
            buses = sorted(by_bus)
            capacity_mw = np.array([by_bus[bus] for bus in buses])
            # An earlier award may be larger than what is left of its portfolio.
            capacity_mw *= max(most_mw / capacity_mw.sum(), 1.0)
            per_mw = (firm + on_offer) / most_mw
            found.append(Source(np.array(buses), capacity_mw, abs(firm.real), most_mw, per_mw))
    return found
