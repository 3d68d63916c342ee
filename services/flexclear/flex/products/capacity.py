"""What a post of bids claims of its aggregator's resources, and whether they have it left."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from flexclear.chassis.resources.holds import Hold
from flexclear.chassis.resources.pools import Pool
from flexclear.chassis.resources.positions import Positions
from flexclear.chassis.resources.tables import HoldState
from flexclear.contracts.flex.backing import GridBacking
from flexclear.core.errors import Fault
from flexclear.flex.grids.sites import Site, site_name
from flexclear.flex.products.backers import Backed, Backers

ROUNDING_MW = 1e-9

_UNNAMED = dict.fromkeys((*GridBacking.model_fields, "pool_id"))


class Place(NamedTuple):
    """A place says where, when and in which direction an aggregator moves load."""

    aggregator: str
    site: Site
    period: int
    direction: str


class Claim(NamedTuple):
    """A bid or an award has these MW at a place. One that is being posted has an id and a row."""

    place: Place
    mw: float
    bid: str = ""
    row: int | None = None
    alternative: str | None = None
    """Only one of a bid's alternatives can win."""


@dataclass
class Capacity:
    """This checks one post against the positions, and collects what its bids hold."""

    positions: Positions
    backers: Backers
    at_sites: Mapping[tuple[Site, str], Pool]
    """These are the aggregator's approved resources, by site and direction."""
    named: Mapping[str, tuple[GridBacking, Backed]]
    """These bids name what stands behind them, by id."""
    holds: list[Hold] = field(default_factory=list)

    def hold(
        self,
        claims: Iterable[Claim],
        mw_column: str = "quantity_mw",
        with_energy: bool = False,
        covered: Collection[str] = (),
    ) -> list[Fault]:
        """Take the claims' MW, and return the faults. A row is named once for each direction.

        A product whose clearing does not keep to the resources' energy checks it `with_energy`.
        An earlier award holds the resources for the bids that are `covered`.
        """
        held, faults = [], dict[tuple[int | None, str], Fault]()
        for (aggregator, site, period, direction), mw, bid, row, alternative in claims:
            if pool := self.pool(bid, site, direction):
                state: HoldState = "covered" if bid in covered else "offered"
                group = alternative and bid
                terms = period, direction, mw, row, state, 1.0, group, alternative
                held.append(Hold(aggregator, bid, pool, *terms))
            elif (row, direction) not in faults:
                message = f"you have no approved resource for {direction} at {site_name(site)}"
                column = "connection" if isinstance(site, str) else "bus"
                faults[row, direction] = Fault(row=row, column=column, message=message)
        self.holds += held
        too_much = list(self.positions.power_faults(held, mw_column))
        if with_energy and not too_much:
            too_much += self.positions.energy_faults(held, mw_column)
        return [*faults.values(), *too_much]

    def pool(self, bid: str, site: Site, direction: str) -> Pool | None:
        if bid in self.named:
            return self.named[bid][1].pool
        return self.at_sites.get((site, direction))

    def columns(self, bid: str) -> dict[str, Any]:
        """Return the columns in which a stored bid says what stands behind it."""
        if bid not in self.named:
            return _UNNAMED
        backing, backed = self.named[bid]
        return vars(backing) | {"pool_id": backed.pool.id}
