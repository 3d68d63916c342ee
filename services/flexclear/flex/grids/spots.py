"""Where a pool of resources lies in a case: at one bus, or spread over several as a portfolio."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from sqlalchemy.orm import Session

from flexclear.chassis.resources.pools import load_pools, load_resources, members_of
from flexclear.chassis.resources.tables import DIRECTIONS, ResourceRow
from flexclear.contracts.flex.clearing import PortfolioMember
from flexclear.contracts.flex.clearing.bids import LEAST_QUANTITY_MW, MOST_QUANTITY_MW
from flexclear.flex.grids.sites import Locator, Site


class Spread(NamedTuple):
    """Any members of this pool may deliver, up to their power in a direction, or in either."""

    pool_id: str
    direction: str | None


class Spot(NamedTuple):
    bus: int
    portfolio: str | None = None
    """If the spot has several buses, they are this portfolio's, and `bus` is one of them."""


class Reach(NamedTuple):
    """A pool has so many MW at its spot on this grid, and so many anywhere else."""

    spot: Spot | None
    here_mw: float
    elsewhere_mw: float


class Spots(Locator):
    """This locator also finds pools, and keeps the table of portfolios that their spots need."""

    def __init__(self, session: Session, grid_id: str, version: int) -> None:
        super().__init__(session, grid_id, version)
        self._members: dict[str, list[ResourceRow]] = {}
        self._reaches: dict[Spread, Reach] = {}
        self._portfolios: dict[str, dict[int, float]] = {}

    def load(self, pool_ids: Iterable[str | None]) -> None:
        """Read many pools at once, which saves a query for each."""
        new = {pool_id for pool_id in pool_ids if pool_id and pool_id not in self._members}
        pools = load_pools(self.session, new).values()
        rows = load_resources(self.session, members_of(pools))
        self._members |= {pool.id: [rows[member] for member in pool.members] for pool in pools}

    def reach(self, spread: Spread) -> Reach:
        if spread not in self._reaches:
            self._reaches[spread] = self._find(spread)
        return self._reaches[spread]

    def spot(self, place: Site | Spread, named_in: int) -> Spot | None:
        """Return where a site or a pool lies, or None if this version has no place for it."""
        if isinstance(place, Spread):
            return self.reach(place).spot
        return None if (bus := self.bus(place, named_in)) is None else Spot(bus)

    def spot_in_case(self, place: Site | Spread, named_in: int) -> Spot:
        """Return a bid's spot. One whose place is gone gets an isolated bus."""
        if not isinstance(place, Spread):
            return Spot(self.bus_in_case(place, named_in))
        spot, first = self.reach(place).spot, self._members[place.pool_id][0]
        return spot or Spot(self.bus_in_case(first.site, first.version))

    def portfolios(self) -> list[PortfolioMember]:
        """Return the members of all portfolios that spots have named so far."""
        return [
            PortfolioMember(portfolio=name, bus=bus, capacity_mw=round(capacity_mw, 9))
            for name, by_bus in sorted(self._portfolios.items())
            for bus, mw in sorted(by_bus.items())
            for capacity_mw in [min(max(mw, LEAST_QUANTITY_MW), MOST_QUANTITY_MW)]
        ]

    def _find(self, spread: Spread) -> Reach:
        """Settlement pays for any split, so a member counts with its power and not its limit."""
        self.load([spread.pool_id])
        by_bus, elsewhere_mw = defaultdict[int, float](float), 0.0
        for row in self._members[spread.pool_id]:
            own_mw = row.power_mw(spread.direction) if spread.direction else 0.0
            mw = own_mw or max(map(row.power_mw, DIRECTIONS))
            if row.grid_id != self.grid_id or (bus := self.bus(row.site, row.version)) is None:
                elsewhere_mw += mw
            else:
                by_bus[bus] += mw
        name = f"{spread.pool_id}/{spread.direction or 'either'}" if len(by_bus) > 1 else None
        if name:
            self._portfolios[name] = by_bus
        return Reach(
            Spot(min(by_bus), name) if by_bus else None, sum(by_bus.values()), elsewhere_mw
        )
