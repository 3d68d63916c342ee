"""A stored profile's moves, which lie at sites, as rows and as the engine takes them."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from flexclear.contracts.flex.clearing import Move, Profile, ProfileOutcome
from flexclear.contracts.flex.profiles import BidMove, ProfileBid
from flexclear.flex.grids.sites import Site, site_of
from flexclear.flex.grids.spots import Spots
from flexclear.flex.products.profiles.tables import ProfileBidRow

_LEAST_MW = 1e-6
"""Moves that cancel out at a bus leave this much, since the engine takes no move of nothing."""


def site_of_move(move: BidMove) -> Site:
    return site_of(move.bus, move.connection)


def stored_moves(rows: Iterable[ProfileBid]) -> list[dict[str, Any]]:
    moves = [BidMove(**row.model_dump(include=set(BidMove.model_fields))) for row in rows]
    moves.sort(key=lambda move: (move.period, move.bus, move.connection or ""))
    return [move.model_dump() for move in moves]


def rows_of(bid: ProfileBidRow) -> list[ProfileBid]:
    named = bid.backing | {"bus": None, "connection": None} if bid.pool_id else {}
    return [
        ProfileBid(
            id=bid.id,
            aggregator=bid.aggregator,
            option=alternative["name"],
            price=alternative["price"],
            min_activation_factor=alternative["min_activation_factor"],
            **move | named,
        )
        for alternative in bid.options
        for move in alternative["moves"]
    ]


def in_case(bid: ProfileBidRow, locator: Spots, named_in: int) -> Profile:
    """Return the profile at the locator's buses, where the moves of several sites may add up."""
    spot = locator.spot_in_case(bid.spread, named_in) if bid.spread else None

    def bus_of(move: BidMove) -> int:
        return spot.bus if spot else locator.bus_in_case(site_of_move(move), named_in)

    options = [
        alternative | {"moves": _by_bus(alternative["moves"], bus_of)}
        for alternative in bid.options
    ]
    named = {"portfolio": spot.portfolio} if spot and spot.portfolio else {}
    return Profile(id=bid.case_id, aggregator=bid.aggregator, options=options, **named)


def ordered_moves(bid: ProfileBidRow, outcome: ProfileOutcome) -> list[BidMove]:
    """Return the moves of the alternative that was ordered, scaled as the engine scales them."""
    return [
        BidMove(**move | {"quantity_mw": round(outcome.factor * move["quantity_mw"], 12)})
        for alternative in bid.options
        if alternative["name"] == outcome.option
        for move in alternative["moves"]
    ]


def _by_bus(stored: Iterable[Mapping[str, Any]], bus_of: Callable[[BidMove], int]) -> list[Move]:
    injected: dict[tuple[int, int], float] = defaultdict(float)
    for move in (BidMove(**fields) for fields in stored):
        injected[move.period, bus_of(move)] += move.injection_mw
    return [
        Move(
            bus=bus,
            period=period,
            direction="up" if mw > 0 else "down",
            quantity_mw=max(abs(mw), _LEAST_MW),
        )
        for (period, bus), mw in sorted(injected.items())
    ]
