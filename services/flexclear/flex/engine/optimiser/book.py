"""The blocks as arrays.

Equivalent divisible blocks are one *offer*, so they share a tie pro rata. A *slot* is an offer and
a period in which its payback may land. A *site* is a period and a node at which power may change.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from flexclear.contracts.flex.clearing import Block
from flexclear.core.powerflow.state import Complexes, Floats, Integers
from flexclear.flex.engine.optimiser.network import SIGN, Network


@dataclass(frozen=True)
class Book:
    members: list[list[Block]]
    """By offer, like the arrays down to `payback_factor`."""
    quantity_mw: Floats
    min_quantity_mw: Floats
    price_per_mwh: Floats
    payback_factor: Floats
    slot_offer: Integers
    slot_period: Integers
    slot_cap_mw: Floats
    site_period: Integers
    """Sorted."""
    site_node: Integers
    activation_mva: Any
    """Sparse, site by offer: the injection for each MW activated."""
    payback_mva: Any
    """Sparse, site by slot: the injection for each MW paid back."""

    def sites(self, period: int) -> slice:
        return slice(*np.searchsorted(self.site_period, [period, period + 1]))

    def injections(self, activation: Floats, payback: Floats) -> Complexes:
        """MVA by site."""
        return np.asarray(self.activation_mva @ activation + self.payback_mva @ payback)


def unit_injection(block: Block) -> complex:
    return SIGN[block.direction] * complex(1, block.reactive_mvar_per_mw)


def build_book(blocks: Sequence[Block], network: Network, closed: Collection[int]) -> Book:
    """No payback lands in the `closed` periods."""
    pools: dict[tuple[Any, ...], list[Block]] = defaultdict(list)
    for block in blocks:
        pools[_terms(block, network)].append(block)
    members = [pools[terms] for terms in sorted(pools)]
    firsts = [pool[0] for pool in members]
    quantity = np.array([sum(block.quantity_mw for block in pool) for pool in members])
    node = np.array([network.node_of[block.bus] for block in firsts], np.intp)
    period = np.array([block.period - 1 for block in firsts], np.intp)
    unit = np.array([unit_injection(block) for block in firsts], complex)
    slots = [
        (offer, landing - 1)
        for offer, block in enumerate(firsts)
        for landing in block.payback_periods(network.period_count)
        if landing - 1 not in closed
    ]
    slot_offer, slot_period = np.array(slots, np.intp).reshape(-1, 2).T
    cap = np.array([sum(map(_most_payback, pool)) for pool in members])
    nodes = network.circuit.node_count
    places = np.concatenate([period * nodes + node, slot_period * nodes + node[slot_offer]])
    sites, site_of = np.unique(places, return_inverse=True)

    def effect(mva: Complexes, at: Integers) -> Any:
        return sparse.csr_matrix((mva, (at, np.arange(len(at)))), (len(sites), len(at)))

    return Book(
        members=members,
        quantity_mw=quantity,
        min_quantity_mw=np.array([block.min_quantity_mw for block in firsts]),
        price_per_mwh=np.array([block.price_per_mwh for block in firsts]),
        payback_factor=np.array([block.payback_factor for block in firsts]),
        slot_offer=slot_offer,
        slot_period=slot_period,
        slot_cap_mw=cap[slot_offer],
        site_period=sites // nodes,
        site_node=sites % nodes,
        activation_mva=effect(unit, site_of[: len(firsts)]),
        payback_mva=effect(-unit[slot_offer], site_of[len(firsts) :]),
    )


def _most_payback(block: Block) -> float:
    return min(block.payback_factor * block.quantity_mw, block.payback_cap_mw or np.inf)


def _terms(block: Block, network: Network) -> tuple[Any, ...]:
    """Equal for blocks that are the same but for size. A block with a minimum stands alone."""
    window = block.payback_periods(network.period_count)
    return (
        block.period,
        network.node_of[block.bus],
        block.direction,
        block.price_per_mwh,
        block.reactive_mvar_per_mw,
        block.payback_factor,
        (*window[:1], *window[-1:]),
        round(_most_payback(block) / block.quantity_mw, 12),
        block.id if block.min_quantity_mw else "",
    )
