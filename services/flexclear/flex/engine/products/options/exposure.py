"""Which scenarios of one period are congested, and which of them options could make safe."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flexclear.contracts.flex.clearing import Block
from flexclear.core.arrays import Complexes, Flags, Floats, Integers
from flexclear.flex.engine.network.limits import TOLERANCE
from flexclear.flex.engine.network.network import SIGN, Network
from flexclear.flex.engine.network.scenarios import ScenarioFlows
from flexclear.flex.engine.network.states import OperatingState
from flexclear.flex.engine.products.blocks.offers import mva_per_mw, place_of

Dispatch = Mapping[str, float]
"""The MW that are activated, by the id of the block."""

ROUNDING = 1e-9
_PLAIN_SHARES = (1.0, 0.5, 0.25, 0.75)
"""All options come first, since they mend most. Less helps where all would overshoot."""


@dataclass(frozen=True)
class Exposure:
    flows: ScenarioFlows
    state: OperatingState
    """The scenarios are put on top of it."""

    @cached_property
    def severity(self) -> Floats:
        """The largest excess over any limit in each scenario."""
        return self.flows.severity(self.state)

    @property
    def is_congested(self) -> Flags:
        return self.severity > TOLERANCE

    def probability(self, scenarios: Flags) -> float:
        return float(self.flows.probabilities[scenarios].sum())

    def mildest(self, share: float) -> Integers:
        """Return the mildest scenarios that make up the share, with the worst of them first."""
        weights = self.flows.probabilities
        order = np.argsort(self.severity, kind="stable")
        order = order[weights[order] > 0]
        return order[: np.searchsorted(np.cumsum(weights[order]), share - ROUNDING) + 1][::-1]

    def unsafe(self, options: Sequence[Block], tried: Sequence[Dispatch]) -> Flags:
        """Return the scenarios that neither a `tried` nor a plain dispatch of the options mends."""
        network, is_unsafe = self.flows.network, self.is_congested
        for dispatch in (*tried, *plain_dispatches(options)):
            dispatched = self.state.plus(injected_by(dispatch, options, network))
            severity = self.flows.severity(dispatched, np.flatnonzero(is_unsafe))
            is_unsafe[is_unsafe] = severity > TOLERANCE
        return is_unsafe


def injected_by(dispatch: Dispatch, options: Sequence[Block], network: Network) -> Complexes:
    added = np.zeros(network.place_count, complex)
    for block in options:
        added[place_of(block, network)] += dispatch.get(block.id, 0.0) * mva_per_mw(block)
    return added


def plain_dispatches(options: Sequence[Block]) -> Iterator[Dispatch]:
    """Yield dispatches that use the same share of each option in one direction."""
    for direction in SIGN:
        blocks = [block for block in options if block.direction == direction]
        for share in _PLAIN_SHARES if blocks else ():
            yield {
                block.id: share * block.quantity_mw
                for block in blocks
                if share * block.quantity_mw >= block.min_quantity_mw
            }
