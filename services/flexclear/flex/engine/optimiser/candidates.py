"""Which bids the search may use, and where it starts in a period whose own flow diverges."""

from collections.abc import Iterator, Sequence

import numpy as np

from flexclear.contracts.flex.clearing import Block, Profile
from flexclear.flex.engine.optimiser.book import Alternative, unit_injection
from flexclear.flex.engine.optimiser.network import SIGN, Flow, Network


def alternatives_of(profiles: Sequence[Profile], network: Network) -> list[Alternative]:
    """Those that keep to the price limit, and whose buses are all energised."""
    hours, congested = network.day.horizon.period_hours, network.congested_periods()
    return [
        Alternative(profile, option)
        for profile in profiles
        for option in profile.options
        if option.keeps_to_price_limit(hours, congested)
        and all(network.is_live(move.period - 1, move.bus) for move in option.moves)
    ]


def as_blocks(alternatives: Sequence[Alternative]) -> list[Block]:
    """A block for each move, with its alternative's number as the id."""
    return [
        Block.model_construct(**dict(move), id=str(at), aggregator="", price_per_mwh=0.0)
        for at, own in enumerate(alternatives)
        for move in own.terms.moves
    ]


def rescue(network: Network, period: int, blocks: Sequence[Block]) -> Flow | None:
    """A flow that converges although the schedule's does not, with one direction's blocks on."""
    for direction, sign in SIGN.items() if period in network.firm else ():
        offered = np.zeros(network.node_count, complex)
        for block in blocks:
            if (block.period, block.direction) == (period + 1, direction):
                offered[network.node_of[block.bus]] += block.quantity_mw * unit_injection(block)
        # First only so much as undoes the schedule at each node, then at most that in all.
        excess = np.maximum(-sign * network.surplus_mw(period), 0.0)
        for most in (excess, *(share * excess.sum() for share in (1, 0.5, 0.25))):
            added = offered * np.minimum(1.0, most / np.maximum(np.abs(offered.real), 1e-12))
            if added.any() and (flow := network.flow(period, added)):
                return flow
    return None


def eligible(
    network: Network, blocks: Sequence[Block], anchors: dict[int, Flow], least: float
) -> Iterator[Block]:
    screened = {p: flow for p, flow in enumerate(network.before) if flow and least}
    relief = {period: network.relief(flow).conj() for period, flow in screened.items()}
    for block in blocks:
        if (shares := relief.get(block.period - 1)) is not None:
            effect = (shares[:, network.node_of[block.bus]] * unit_injection(block)).real
            if effect.max(initial=0.0) < least:
                continue
        if block.period - 1 in anchors:
            yield block


def eligible_alternatives(
    network: Network, alternatives: Sequence[Alternative], anchors: dict[int, Flow], least: float
) -> list[Alternative]:
    """One move has to be effective enough, and all have to be possible."""
    helpful = {
        int(block.id) for block in eligible(network, as_blocks(alternatives), anchors, least)
    }
    return [
        own
        for at, own in enumerate(alternatives)
        if at in helpful and all(move.period - 1 in anchors for move in own.terms.moves)
    ]
