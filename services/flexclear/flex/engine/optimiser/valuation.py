"""What flexibility was worth at each bus, and why a block was left out."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from flexclear.contracts.flex.clearing import Block, MarginalValue, Reason, Rejection
from flexclear.core.powerflow.circuit import DEAD
from flexclear.core.powerflow.state import Complexes, Floats
from flexclear.flex.engine.optimiser.book import unit_injection
from flexclear.flex.engine.optimiser.network import HELPFUL, Flow, Network
from flexclear.flex.engine.optimiser.search import Optimum

_HALF_A_CENT = 0.005
_SLIVER = 1e-3  # the share of a block below which room for it counts as none


class Valuation:
    def __init__(self, network: Network, optimum: Optimum, after: list[Flow | None]) -> None:
        self._network, self._optimum, self._after = network, optimum, after
        self._book = optimum.book
        self._offer_of = {b.id: n for n, pool in enumerate(self._book.members) for b in pool}
        self._worth = self._worth_by_node()

    def marginal_values(self) -> Iterator[MarginalValue]:
        for period, flow in enumerate(self._after):
            if flow is None or len(flow.broken):
                for need in self._network.needs(period, flow):
                    for bus in need.buses:
                        yield MarginalValue(
                            bus=bus,
                            period=need.period,
                            direction=need.direction,
                            value_per_mwh=None,
                        )
                continue
            values = self._worth[period].real.round(2)
            for bus, node in sorted(self._network.node_of.items()) if values.any() else ():
                if node != DEAD and (value := values[node]):
                    yield MarginalValue(
                        bus=bus,
                        period=period + 1,
                        direction="up" if value > 0 else "down",
                        value_per_mwh=abs(value),
                    )

    def rejections(self, blocks: Sequence[Block], bought: Mapping[str, float]) -> list[Rejection]:
        reasons: dict[str, Reason] = {}
        for period in {block.period for block in blocks}:
            here = [block for block in blocks if block.period == period]
            reasons |= self._reasons(period - 1, here, np.array([b.id in bought for b in here]))
        return [Rejection(block=b.id, reason=reasons[b.id]) for b in blocks if b.id not in bought]

    def _worth_by_node(self) -> Complexes:
        """By period and node, what an injection saves: shadow prices times sensitivities."""
        network, plan = self._network, self._optimum.plan
        worth = np.zeros((network.period_count, network.circuit.node_count), complex)
        for period, flow in self._optimum.flows.items():
            here = plan.cuts.period == period
            prices = np.bincount(plan.cuts.limit[here], plan.shadow_price[here])
            binding = np.flatnonzero(prices > 0)
            worth[period] = -prices[binding] @ network.gradients(flow, binding)
        return worth

    def _reasons(self, period: int, blocks: list[Block], bought: np.ndarray) -> dict[str, Reason]:
        network, before, after = self._network, self._network.before[period], self._after[period]
        if after is None:
            return {block.id: "power_flow_diverged" for block in blocks}
        nodes = np.array([network.node_of[block.bus] for block in blocks])
        units = np.array([unit_injection(block) for block in blocks]) * (nodes != DEAD)
        prices = np.array([block.price_per_mwh for block in blocks])

        def effects(by_node: Complexes) -> Floats:
            return np.asarray((by_node[..., nodes].conj() * units).real)

        worth = effects(self._worth[period])
        relief = effects(network.relief(before)) if before else np.ones((1, 1)) * (worth > 0)
        # Judged beside the blocks that were bought, in case all of them are far from the best bus.
        yardstick = relief[:, bought].max(axis=1, keepdims=True, initial=0.0)
        helps = relief >= HELPFUL * np.where(yardstick > 1e-3, yardstick, 1.0)
        per_relief = prices / np.where(helps, relief, 1.0)
        dearest = np.where(helps & bought, per_relief, -np.inf).max(axis=1, keepdims=True)
        in_the_money = (prices < worth - _HALF_A_CENT) & (not len(after.broken))
        still_needed = np.max(effects(network.relief(after)), axis=0, initial=0.0) >= HELPFUL
        wanted = in_the_money | still_needed | (helps & (per_relief < dearest)).any(axis=0)
        reasons: dict[str, Reason] = {}
        for at in np.flatnonzero(~bought):
            block = blocks[at]
            if block.id not in self._offer_of or not (helps[:, at].any() or in_the_money[at]):
                reasons[block.id] = "no_effect"
            elif wanted[at]:
                reasons[block.id] = self._obstacle(block, in_the_money[at] or still_needed[at])
            else:
                reasons[block.id] = "too_dear"
        return reasons

    def _obstacle(self, block: Block, worth_its_price: bool) -> Reason:
        """What kept out a block that was needed, or cheaper than one that was bought."""
        offer = self._offer_of[block.id]
        least = max(block.min_quantity_mw, _SLIVER * block.quantity_mw)
        activation_room, payback_room = self._room
        if payback_room[offer] < block.payback_factor * least - 1e-9:
            return "no_payback_room"
        if activation_room[offer] < least:
            return "causes_violation"
        if block.min_quantity_mw:
            return "minimum_too_large"
        return "no_payback_room" if worth_its_price and block.payback_factor else "too_dear"

    @cached_property
    def _room(self) -> tuple[Floats, Floats]:
        """By offer, the further MW of activation and of payback that the limits leave room for."""
        book, plan = self._book, self._optimum.plan
        load = plan.cuts.values(book.injections(plan.activation_mw, plan.payback_mw))
        headroom = np.maximum(plan.excess - load, 0.0)
        rooms = []
        for mva in (book.activation_mva, book.payback_mva):
            effect = (plan.cuts.per_mva.conj() @ mva).real.tocoo()
            loads = effect.data > 0
            room = np.full(mva.shape[1], np.inf)
            np.minimum.at(room, effect.col[loads], headroom[effect.row[loads]] / effect.data[loads])
            rooms.append(room)
        by_slot = np.minimum(rooms[1], book.slot_cap_mw)
        return rooms[0], np.bincount(book.slot_offer, by_slot, len(book.members)).astype(float)
