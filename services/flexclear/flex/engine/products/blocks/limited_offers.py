"""Blocks as offers that the limits of their resources tie together."""

from collections.abc import Sequence

import numpy as np

from flexclear.contracts.flex.clearing import Block
from flexclear.core.arrays import Flags, Floats
from flexclear.core.optimisation.algebra import Linear
from flexclear.core.optimisation.formulation import Formulation
from flexclear.flex.engine.network.network import Network
from flexclear.flex.engine.products.blocks.offers import BlockOffers, pooled
from flexclear.flex.engine.products.resources.constraints import MOST_NODES, EnergyLimits, RunLimits
from flexclear.flex.engine.products.resources.rules import Step
from flexclear.flex.engine.products.resources.timing import Timing


class EnergyOffers(BlockOffers):
    """These blocks share their resource's energy. Only blocks of one resource are pooled."""

    def __init__(
        self, blocks: Sequence[Block], timing: Timing, network: Network, later_only: bool
    ) -> None:
        super().__init__(pooled(blocks, network, later_only, by_resource=True), network, later_only)
        self._resources = [pool[0].resource for pool in self.pools]
        self._steps = [Step(pool[0].period, pool[0].direction) for pool in self.pools]
        self._energy = EnergyLimits(timing.rules, self._resources, self._steps, network.day.horizon)

    def mw_for_estimate(self, is_wanted: Flags) -> Floats:
        return self.quantity_mw * self._energy.share_of_wanted(self.quantity_mw * is_wanted)

    def formulate(self, model: Formulation, activation: Linear, is_milp: bool) -> None:
        super().formulate(model, activation, is_milp)
        self._energy.formulate(model, activation)


class RunOffers(EnergyOffers):
    """These blocks also keep to their resource's timing, so one may be needed for another."""

    may_be_left_out = False

    def __init__(
        self, blocks: Sequence[Block], timing: Timing, network: Network, later_only: bool
    ) -> None:
        super().__init__(blocks, timing, network, later_only)
        self._runs = RunLimits(timing, self._resources, self._steps, network.day.horizon)
        self.most_nodes = MOST_NODES if self._runs.is_whole.any() else None

    def with_companions(self, is_effective: Flags) -> Flags:
        """Any block of a resource may have to fill a run for one that is effective."""
        effective = {self._resources[offer] for offer in np.flatnonzero(is_effective)}
        return np.array([resource in effective for resource in self._resources], bool)

    def needs_whole_numbers(self) -> Flags:
        return super().needs_whole_numbers() | self._runs.is_whole

    def formulate(self, model: Formulation, activation: Linear, is_milp: bool) -> None:
        super().formulate(model, activation, is_milp)
        self._runs.formulate(model, activation, is_milp)

    def bounds_once_chosen(self, accepted: Flags, activation_mw: Floats) -> tuple[Floats, Floats]:
        bounds = super().bounds_once_chosen(accepted, activation_mw)
        return self._runs.bounds_once_chosen(*bounds, activation_mw)
