"""One period's options as offers in the model.

An option is reserved once, and then used differently in each scenario. So it has one offer for each
scenario that it is sized for, and it is paid for the most that any of them uses.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from flexclear.contracts.flex.clearing import Block, Direction
from flexclear.core.arrays import Flags, Floats
from flexclear.core.optimisation.algebra import Linear
from flexclear.core.optimisation.formulation import Formulation
from flexclear.flex.engine.model.offers import DUST_MW
from flexclear.flex.engine.model.plan import PER_ACTIVATION
from flexclear.flex.engine.network.network import Network
from flexclear.flex.engine.network.states import OperatingState
from flexclear.flex.engine.products.blocks.offers import BlockOffers, pooled


class OptionOffers(BlockOffers):
    """The price of each block is its expected cost for a MW that is reserved."""

    may_be_left_out, has_held_options = False, True

    def __init__(
        self,
        blocks: Sequence[Block],
        network: Network,
        scenarios: Sequence[OperatingState],
        payback_states: Mapping[Direction, Sequence[OperatingState]],
        probability: float = 1.0,
        held: Collection[str] = (),
    ) -> None:
        """`payback_states` are the later periods in which each direction's payback needs room.

        The blocks' prices were weighed with the `probability` that they are used. The blocks
        whose ids are `held` have their portfolio's capacity for themselves.
        """
        self._probability, self._hours = probability, network.day.horizon.period_hours
        options = pooled(blocks, network, later_only=True, fees_count=True)
        super().__init__(options * len(scenarios), network, later_only=True)
        self.scenario_of, self._option_of = np.divmod(np.arange(len(self.pools)), len(options))
        """Each offer's place among the scenarios, and among the options."""
        self._options = slice(len(options))
        """The offers of the first scenario, which hold each option's terms."""
        self.fee = np.array([pool[0].reservation_fee or 0.0 for pool in self.pools])
        directions = np.array([pool[0].direction for pool in self.pools])
        self._held_mw = np.array(
            [sum(bid.quantity_mw for bid in pool if bid.id in held) for pool in options]
        )
        self._state = scenarios[0]
        self._acting: dict[OperatingState, Flags] = {}
        for place, state in enumerate(scenarios):
            self._acting[state] = in_scenario = self.scenario_of == place
            for direction, later_states in payback_states.items():
                for later in later_states:  # Each scenario's payback has the room to itself.
                    copy = replace(later, scenario=state.scenario, is_firm=False)
                    self._acting[copy] = in_scenario & (directions == direction)

    @property
    def states(self) -> list[OperatingState]:
        """The operating states in which the options are sized."""
        return list(self._acting)

    def acts_in(self, state: OperatingState) -> Flags:
        return self._acting[state]

    def formulate(self, model: Formulation, activation: Linear, is_milp: bool) -> Linear:
        """In each scenario, activation <= reserved. With a fee, reserved <= quantity * paid.

        The fees count against a budget, and so does using all that is reserved.
        """
        quantity, fee = self.quantity_mw[self._options], self.fee[self._options]
        reserved = model.variables("reserved", upper=quantity)
        model.require("within_reservation", activation <= reserved[self._option_of])
        self._require_capacity(model, reserved)
        model.pay((self.price_per_mwh[self._options] + PER_ACTIVATION) * reserved)
        outlay: Linear = self.price_per_mwh[self._options].clip(0) / self._probability * reserved
        if is_milp:
            self.require_minimums(model, activation)
            paid = model.variables("fee paid", upper=fee > 0, whole=True)
            model.require("fee", reserved <= quantity * paid, where=fee > 0)
            model.pay(fee * paid)
            outlay += fee * paid
        return outlay * (1 / self._hours)

    def fees_once_chosen(self, accepted: Flags) -> float:
        is_reserved = accepted.reshape(-1, self._options.stop).any(axis=0)
        return float(self.fee[self._options] @ is_reserved) / self._hours

    def cost_per_hour(self, activation_mw: Floats) -> float:
        """The prices include the period's hours, so this is its whole expected cost."""
        reserved = self._reserved_mw(activation_mw)
        prices, fees = self.price_per_mwh[self._options], self.fee[self._options]
        return float(prices @ reserved + fees @ (reserved > 0))

    def accepted(self, activation_mw: Floats, share_of_minimum: float) -> Flags:
        is_paid = (self.fee == 0) | (self._reserved_mw(activation_mw)[self._option_of] > 0)
        return np.asarray(super().accepted(activation_mw, share_of_minimum) & is_paid)

    def charges_per_purchase(self, charges: Floats) -> Floats:
        return np.asarray(np.bincount(self._option_of, charges)[self._option_of], float)

    def _require_capacity(self, model: Formulation, reserved: Linear) -> None:
        """What is reserved of a portfolio, with all that is held <= its spare capacity."""
        portfolio = self.moves.node[self._options] - self._state.node_count
        if (freedom := self._state.freedom) is None or not len(
            named := np.flatnonzero(portfolio >= 0)
        ):
            return
        count, held_mw = len(freedom.ordered), self._held_mw[named]
        most_mw = np.maximum(freedom.spare_mw, np.bincount(portfolio[named], held_mw, count))
        model.require("held_in_full", reserved[named] >= held_mw)
        model.require(
            "reserved_capacity", reserved[named].grouped(0, portfolio[named], count) <= most_mw
        )

    def _reserved_mw(self, activation_mw: Floats) -> Floats:
        most = activation_mw.reshape(-1, self._options.stop).max(axis=0)
        return np.asarray(most * (most > DUST_MW))
