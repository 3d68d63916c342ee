"""Taking the bids of any product, within what their resources have left over all markets."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain, product
from typing import Any, NamedTuple

from sqlalchemy.orm import Session

from flexclear.chassis.markets.bid_kinds import BidKind, Check, FormT, Post, Records, Sent
from flexclear.chassis.resources.names import whole_backings
from flexclear.chassis.resources.pools import Pool
from flexclear.chassis.resources.positions import Positions
from flexclear.chassis.resources.tables import DIRECTIONS
from flexclear.contracts.flex.backing import GridBacking
from flexclear.core.errors import Fault, InputError
from flexclear.core.tables import Table
from flexclear.flex.calls.sealing import CALLS
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.grids.sites import Locator, Site, site_of
from flexclear.flex.products.backers import Backed, Backers
from flexclear.flex.products.capacity import Capacity
from flexclear.flex.products.fleets import Fleet, fleets_of
from flexclear.flex.products.interface import Intake
from flexclear.flex.products.places import Places


class _Placed(NamedTuple):
    """This is a post's table with a bus in each row, and the resources that its bids rest on."""

    table: Table[Any]
    at_sites: Mapping[tuple[Site, str], Pool]
    named: Mapping[str, tuple[GridBacking, Backed]]


def bid_kind(intake: Intake[FormT]) -> BidKind[CallRow, FormT]:
    def checker(
        session: Session, call: CallRow, sent: Sequence[Sent[FormT]]
    ) -> Check[CallRow, FormT]:
        in_call = Locator(session, call.schedule.grid_id, call.version)
        places, backers = Places(session, call, in_call), Backers(session, call, in_call)
        fleets = fleets_of(session, call, in_call, sent)
        placed = {
            id(table): _place(fleet, table, places, backers)
            for (_, table), fleet in zip(sent, fleets, strict=True)
        }
        pools = [pool for post in placed.values() for pool in post.at_sites.values()]
        named = [backed for post in placed.values() for _, backed in post.named.values()]
        pools += (backed.pool for backed in named)
        approved_mw = {backed.pool.id: backed.approved_mw for backed in named}
        periods: dict[str, set[int]] = defaultdict(set)
        for caller, table in sent:
            periods[caller.participant_id].update(
                table.columns["period"] if intake.is_for_one_period else ()
            )
        known = dict(chain.from_iterable(fleet.resources.items() for fleet in fleets))
        positions = Positions(session, CALLS.venue(call), periods, pools, known, approved_mw)

        def check(post: Post[CallRow, FormT]) -> Records:
            if not call.admits(post.stored.bidder):
                raise InputError("the grid's programme does not admit you: ask its DSO")
            table, at_sites, named = placed[id(post.table)]
            capacity = Capacity(positions, backers, at_sites, named, post.holds)
            return intake.check(replace(post, table=table), capacity)

        return check

    terms = intake.noun, intake.table, intake.form, intake.most, checker, intake.rows_of
    return BidKind(CALLS, *terms, shares_transactions=intake.shares_transactions)


def _place(fleet: Fleet, table: Table[Any], places: Places, backers: Backers) -> _Placed:
    backings, faults = whole_backings(table, GridBacking)
    backed: dict[str, Backed | Fault] = {}
    for bid, moves in _moves(table).items() if backings else ():
        if bid in backings:
            backed[bid] = backers.behind(fleet, backings[bid], moves)
    table = places.placed(fleet.sites, replace(table, faults=[*table.faults, *faults]), backed)
    named = {bid: (backings[bid], own) for bid, own in backed.items() if isinstance(own, Backed)}
    places_named = zip(
        table.columns["id"], table.columns["bus"], table.columns["connection"], strict=True
    )
    sites = {site_of(bus, connection) for bid, bus, connection in places_named if bid not in named}
    wanted = product(sites, DIRECTIONS)
    return _Placed(
        table, {place: fleet.at_sites[place] for place in wanted if place in fleet.at_sites}, named
    )


def _moves(table: Table[Any]) -> dict[str, set[tuple[int | None, str]]]:
    """Return each bid's periods and directions. One without any may move either way all day."""
    columns, moves = table.columns, defaultdict(set)
    if "period" not in columns:
        return {bid: {(None, direction) for direction in DIRECTIONS} for bid in columns["id"]}
    for bid, *move in zip(columns["id"], columns["period"], columns["direction"], strict=True):
        moves[bid].add(tuple(move))
    return moves
