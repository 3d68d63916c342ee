"""Finding the resources that posts of bids could mean.

A stream of single bids names the same resources again and again. So what is found for a short post
stays in memory, until its aggregator's resources, the call's needs or the grid's tables change.
"""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from sqlalchemy import ColumnElement, or_, true
from sqlalchemy.orm import Session

from flexclear.chassis.markets.bid_kinds import Sent
from flexclear.chassis.resources.locks import revisions_of
from flexclear.chassis.resources.names import Names, named_as
from flexclear.chassis.resources.pools import Pool, fresh
from flexclear.chassis.resources.tables import DIRECTIONS, ResourceRow
from flexclear.chassis.storage.memory import Memory
from flexclear.chassis.storage.rows import among
from flexclear.core.tables import Table
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.grids.sites import Locator, Site, site_name

_NAMING = ("bus", "connection", "resources", "portfolio", "area")
_SHORT_ROWS, _MOST_KEPT = 10, 25_000
"""A process keeps so many resources in memory, which take about 50 MB."""


@dataclass
class Fleet:
    """These are some of one aggregator's resources on a call's grid. Nothing may change them."""

    resources: Mapping[str, ResourceRow]
    at_sites: Mapping[tuple[Site, str], Pool]
    """These are the approved ones, by site and direction."""
    worked_out: dict[Hashable, Any] = field(default_factory=dict)
    """`Backers` notes here what it has found for a name."""

    @classmethod
    def of(cls, rows: Sequence[ResourceRow], call: CallRow, in_call: Locator) -> "Fleet":
        approved, day = defaultdict(list), call.schedule.day
        for row in rows:
            directions = [direction for direction in DIRECTIONS if row.approved_mw(direction, day)]
            if directions and (site := in_call.site(row.site, row.version)) is not None:
                for direction in directions:
                    approved[site, direction].append(row.id)
        at_sites = {
            place: Pool.of(ids, f"at {site_name(place[0])}") for place, ids in approved.items()
        }
        return cls({row.id: row for row in rows}, at_sites)

    @cached_property
    def names(self) -> Names:
        return Names(self.resources.values())

    @cached_property
    def sites(self) -> set[Site]:
        return {site for site, _ in self.at_sites}


_FLEETS = Memory[Hashable, Fleet](_MOST_KEPT, lambda fleet: 1 + len(fleet.resources))


def fleets_of(
    session: Session, call: CallRow, in_call: Locator, sent: Sequence[Sent[Any]]
) -> list[Fleet]:
    """Return a fleet for each post. Its aggregator must be locked."""
    revisions = revisions_of(session, {caller.participant_id for caller, _ in sent})
    state = call.id, call.effects, in_call.row.revision
    keys = [
        (*state, owner, revisions.get(owner), *(frozenset(table.columns[name]) for name in _NAMING))
        if len(table.row_numbers) <= _SHORT_ROWS
        else None
        for caller, table in sent
        for owner in [caller.participant_id]
    ]
    known = [_FLEETS.known(key) for key in keys]
    read = _read(
        session, call, in_call, [post for post, fleet in zip(sent, known, strict=True) if not fleet]
    )
    fleets = [
        fleet or read[caller.participant_id] for (caller, _), fleet in zip(sent, known, strict=True)
    ]
    for key, fleet in zip(keys, fleets, strict=True):
        if key and len(fleet.resources) < _MOST_KEPT // 2:
            _FLEETS.recall(key, lambda fleet=fleet: fleet)  # type: ignore[misc]
    return fleets


def _read(
    session: Session, call: CallRow, in_call: Locator, sent: Sequence[Sent[Any]]
) -> dict[str, Fleet]:
    own: dict[str, list[ResourceRow]] = {caller.participant_id: [] for caller, _ in sent}
    if sent:
        on_grid = (
            fresh().filter_by(grid_id=in_call.grid_id).where(ResourceRow.aggregator_id.in_(own))
        )
        for row in session.scalars(
            on_grid.where(_meant_by([table for _, table in sent], in_call))
        ).all():
            session.expunge(row)  # It may outlive the session.
            own[row.aggregator_id].append(row)
    return {aggregator: Fleet.of(rows, call, in_call) for aggregator, rows in own.items()}


def _meant_by(tables: Sequence[Table[Any]], in_call: Locator) -> ColumnElement[bool]:
    """Select at least the resources that these tables could mean."""
    buses, connections, texts, portfolios, areas = (
        {cell for table in tables for cell in table.columns[name]} - {None} for name in _NAMING
    )
    if areas:
        return true()
    row, meant = ResourceRow, [named_as(connections | texts, portfolios)]
    if connections:  # A connection stands for its bus where resources were registered by that.
        meant.append(row.connection.is_(None))
    if buses:  # A connection may have moved, and a bus may have had another number.
        there = {name for name, bus in in_call.connection_buses.items() if bus in buses}
        meant += [
            among(row.bus, buses),
            among(row.connection, there),
            row.version != in_call.version,
        ]
    return or_(*meant)
