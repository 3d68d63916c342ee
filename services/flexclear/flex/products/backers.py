"""Which of an aggregator's resources stand behind a bid that names them, a portfolio or an area."""

import math
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from sqlalchemy.orm import Session

from flexclear.chassis.resources.pools import Pool
from flexclear.chassis.resources.tables import DIRECTIONS, ResourceRow
from flexclear.chassis.storage.memory import Memory
from flexclear.contracts.flex.api import Bid
from flexclear.contracts.flex.backing import GridBacking
from flexclear.contracts.flex.clearing.bids import LEAST_QUANTITY_MW, MOST_QUANTITY_MW
from flexclear.core.allocation import ROUNDING
from flexclear.core.errors import Fault, quote
from flexclear.flex.calls.needs import full_needs
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.grids.areas import area_connections
from flexclear.flex.grids.sites import Locator
from flexclear.flex.products.fleets import Fleet

Moves = Collection[tuple[int | None, str]]
"""A bid may move in these periods, each with a direction. None is any period."""

_NEEDED = Memory[str, dict[tuple[int | None, str], frozenset[int]]](most=8)


class Backed(NamedTuple):
    """These resources stand behind a bid."""

    pool: Pool
    members: Sequence[ResourceRow]
    buses: frozenset[int]
    connection: str | None
    """All members lie behind this connection, if there is one."""
    approved_mw: Mapping[str, float]
    """They have so many MW together on the call's day, by direction."""

    @property
    def bus(self) -> int:
        """Return the bus that stands for all in a bid's row and in its award."""
        return min(self.buses)

    def payback_cap_mw(self, block: Bid) -> float | None:
        """Return a block's cap, or the members' power if its payback could be more than that."""
        if not block.payback_factor:
            return block.payback_cap_mw
        power_mw = sum(max(map(row.power_mw, DIRECTIONS)) for row in self.members)
        if not LEAST_QUANTITY_MW <= power_mw <= MOST_QUANTITY_MW:
            return block.payback_cap_mw
        most_mw = min(block.payback_factor * block.quantity_mw, block.payback_cap_mw or math.inf)
        return round(power_mw, 9) if most_mw > power_mw + ROUNDING else block.payback_cap_mw


class Backers:
    def __init__(self, session: Session, call: CallRow, in_call: Locator) -> None:
        self._session, self._call, self._in_call = session, call, in_call

    def behind(
        self, fleet: Fleet, backing: GridBacking, moves: Moves, needs_all: bool = True
    ) -> Backed | Fault:
        """With `needs_all`, resources that are listed must all be able to bid."""
        directions = frozenset(direction for _, direction in moves)
        found: dict[Hashable, Backed | Fault] = fleet.worked_out
        named = backing.resources, backing.portfolio, backing.area, directions, needs_all
        if named not in found:
            found[named] = self._eligible(fleet, backing, directions, needs_all)
        whole = found[named]
        if isinstance(whole, Fault) or backing.resources or backing.area:
            return whole
        # In a period without a need, a run may go on with the members that help in another.
        for buses in (self._helpful(moves), self._helpful((None, way) for way in directions)):
            if (key := (named, buses)) not in found:
                found[key] = self._narrowed(whole, buses)
            if isinstance(narrowed := found[key], Backed):
                return narrowed
        return whole

    def helps(self, backed: Backed, period: int, direction: str) -> bool:
        """Tell whether any of these resources meets a need of the call."""
        buses = self._helpful([(period, direction)])
        able = (row for row in backed.members if row.limited_mw(direction)) if buses else ()
        return any(self._bus_in_needs(row) in buses for row in able)

    def of_members(self, members: Sequence[ResourceRow], label: str) -> Backed:
        buses = frozenset(bus for row in members if (bus := self._bus(row)) is not None)
        connections = {row.connection for row in members}
        connection = connections.pop() if len(connections) == 1 else None
        day, pool = self._call.schedule.day, Pool.of((row.id for row in members), label)
        distinct = {row.id: row for row in members}.values()
        approved_mw = {
            way: sum(row.approved_mw(way, day) for row in distinct) for way in DIRECTIONS
        }
        return Backed(pool, list(distinct), buses, connection, approved_mw)

    def _eligible(
        self, fleet: Fleet, backing: GridBacking, directions: Collection[str], needs_all: bool
    ) -> Backed | Fault:
        """Return the members that are able to bid."""
        is_named = backing.resources or backing.portfolio
        named = fleet.names.behind(backing) if is_named else list(fleet.resources.values())
        if isinstance(named, Fault):
            return named
        obstacles = [self._obstacle(row, directions, backing.area) for row in named]
        members = [row for row, obstacle in zip(named, obstacles, strict=True) if not obstacle]
        if members and not (needs_all and backing.resources and any(obstacles)):
            return self.of_members(members, backing.label)
        examples = (
            f"{quote(row.name)} {why}" for row, why in zip(named, obstacles, strict=True) if why
        )
        example = next(examples, "you have none on this grid")
        if backing.resources:
            return Fault(column="resources", message=example)
        message = f"no resource {backing.label} can bid: {example}"
        return Fault(column="area" if backing.area else "portfolio", message=message)

    def _obstacle(
        self, row: ResourceRow, directions: Collection[str], area: str | None
    ) -> str | None:
        """Where a resource lies is only looked at, and so only told, once it is approved."""
        day = self._call.schedule.day
        if obstacle := row.obstacle(directions, day):
            return obstacle
        if self._bus(row) is None:
            return f"is not in the grid on {day}"
        if area and row.connection not in self._areas.get(area, ()):
            return f"lies in no area {quote(area)}"
        return None

    def _narrowed(self, whole: Backed, buses: frozenset[int]) -> Backed | Fault:
        members = [row for row in whole.members if self._bus_in_needs(row) in buses]
        if len(members) == len(whole.members):
            return whole
        if not members:
            return Fault(column="portfolio", message="no member helps")
        return self.of_members(members, f"{whole.pool.label}, as far as its members help,")

    def _helpful(self, moves: Iterable[tuple[int | None, str]]) -> frozenset[int]:
        """Return the buses that the call asks for in any of these moves."""
        first, *more = (self._needed.get(move, frozenset()) for move in moves)
        return first.union(*more) if more else first

    @cached_property
    def _needed(self) -> dict[tuple[int | None, str], frozenset[int]]:
        def read() -> dict[tuple[int | None, str], frozenset[int]]:
            needed: dict[tuple[int | None, str], set[int]] = defaultdict(set)
            for need in full_needs(self._session, self._call).needs:
                for period in (need.period, None):
                    needed[period, need.direction].update(need.buses)
            return {move: frozenset(buses) for move, buses in needed.items()}

        return _NEEDED.recall(self._call.effects or self._call.id, read)

    @cached_property
    def _in_needs(self) -> Locator:
        version = full_needs(self._session, self._call).version
        return Locator(self._session, self._in_call.grid_id, version)

    @cached_property
    def _areas(self) -> dict[str, frozenset[str]]:
        return area_connections(self._session, self._in_call.row)

    def _bus(self, row: ResourceRow) -> int | None:
        return self._in_call.bus(row.site, row.version)

    def _bus_in_needs(self, row: ResourceRow) -> int | None:
        return self._in_needs.bus(row.site, row.version)
