"""What flexibility was worth at each bus, and why a block was left out."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import groupby
from operator import itemgetter

import numpy as np

from flexclear.contracts.flex.clearing import (
    Block,
    Direction,
    MarginalValue,
    Move,
    Profile,
    ProfileOption,
    Reason,
)
from flexclear.core.arrays import Complexes, Floats, Integers
from flexclear.flex.engine.optimiser.book import unit_injection
from flexclear.flex.engine.optimiser.network import HELPFUL, TOLERANCE, Flow, Network
from flexclear.flex.engine.optimiser.search import Optimum

_HALF_A_CENT = 0.005
_NEARLY = 0.01  # points
_SLIVER = 1e-3  # the share of a block below which room for it counts as none


class Valuation:
    def __init__(self, network: Network, optimum: Optimum, after: list[Flow | None]) -> None:
        self._network, self._optimum, self._after = network, optimum, after
        self._book = optimum.book
        self._offer_of = {b.id: n for n, pool in enumerate(self._book.members) for b in pool}
        self._alternatives = defaultdict(list)
        for offer, own in self._book.alternatives.items():
            self._alternatives[own.profile.id].append(offer)
        self._worth = self._worth_by_node()

    def marginal_values(self) -> Iterator[MarginalValue]:
        for period in self._network.coming:
            flow = self._after[period]
            is_sought = flow or period in self._network.firm
            needs = self._network.needs(period, flow, self._scarce(period)) if is_sought else ()
            lines: list[tuple[int, Direction, float | None]]
            lines = [(bus, need.direction, None) for need in needs for bus in need.buses]
            priceless = {bus for bus, _, _ in lines}
            values = self._worth[period].real.round(2).tolist()
            for bus, node in self._network.node_of.items() if any(values) else ():
                if bus not in priceless and (value := values[node]):
                    lines.append((bus, "up" if value > 0 else "down", abs(value)))
            for bus, direction, worth in sorted(lines, key=itemgetter(0, 1)):
                yield MarginalValue(
                    bus=bus, period=period + 1, direction=direction, value_per_mwh=worth
                )

    def reasons(self, blocks: Sequence[Block], bought: Mapping[str, float]) -> dict[str, Reason]:
        """Of the blocks that were not bought."""
        reasons: dict[str, Reason] = {}
        for period in {block.period for block in blocks}:
            here = [block for block in blocks if block.period == period]
            reasons |= self._reasons(
                period - 1, here, np.array([bought.get(b.id, 0.0) for b in here])
            )
        return reasons

    def profile_reason(self, profile: Profile) -> Reason:
        """Of a profile that was not ordered: that of the option that came closest."""
        network, book = self._network, self._book
        periods = {move.period - 1 for option in profile.options for move in option.moves}
        if periods.isdisjoint(network.firm):
            return "not_called_for"
        helpful = [
            offer
            for offer in self._alternatives[profile.id]
            if any(map(self._helps, book.alternatives[offer].terms.moves))
        ]
        if not helpful:
            return "no_effect"
        if not (fitting := [own for own in helpful if self._fits(book.alternatives[own].terms)]):
            return "causes_violation"
        return "displaced" if self._pays(fitting) else "too_dear"

    def _helps(self, move: Move) -> bool:
        return move.bus in self._needs[move.period, move.direction]

    def _fits(self, option: ProfileOption) -> bool:
        """Whether the grid could take the least of it where it does not help, as in its payback."""
        network = self._network
        for period, own in groupby(option.moves, lambda move: move.period - 1):
            if any(map(self._helps, moves := list(own))) or not (after := self._after[period]):
                continue
            added = after.added.copy()
            for move in moves:
                added[network.node_of[move.bus]] += option.min_activation_factor * move.injection_mw
            flow = network.flow(period, added, after)
            if flow is None or (flow.excess > np.maximum(after.excess, 0) + TOLERANCE).any():
                return False
        return True

    def _pays(self, offers: list[int]) -> bool:
        """At the marginal values, or because a congestion that it would relieve remains."""
        book = self._book
        worth = self._worth[book.site_period, book.site_node].conj()
        margins = (book.activation_mva[:, offers].T @ worth).real - book.price_per_mwh[offers]
        return bool(margins.max() > -_HALF_A_CENT or self._optimum.plan.scarce.any())

    @cached_property
    def _needs(self) -> dict[tuple[int, Direction], set[int]]:
        network, buses = self._network, defaultdict(set)
        for need in (own for p in network.firm for own in network.needs(p, network.before[p])):
            buses[need.period, need.direction].update(need.buses)
        return buses

    def _scarce(self, period: int) -> Integers:
        """The limits that are still broken, or that keep another from being mended."""
        plan, flow = self._optimum.plan, self._after[period]
        is_firm = period in self._network.firm
        holding_back = plan.cuts.limit[plan.scarce & (plan.cuts.period == period)]
        return np.union1d(holding_back, flow.broken) if flow and is_firm else holding_back

    def _worth_by_node(self) -> Complexes:
        """By period and node, what an injection saves: shadow prices times sensitivities."""
        network, plan = self._network, self._optimum.plan
        worth = np.zeros((network.period_count, network.node_count), complex)
        for period, flow in self._optimum.flows.items():
            here = plan.cuts.period == period
            prices = np.bincount(plan.cuts.limit[here], plan.shadow_price[here])
            priced = np.setdiff1d(np.flatnonzero(prices > 0), self._scarce(period))
            worth[period] = (
                -network.gradients(flow, priced, mix=[prices[priced]])[0] if len(priced) else 0
            )
        return worth

    def _reasons(self, period: int, blocks: list[Block], bought: Floats) -> dict[str, Reason]:
        network, before, after = self._network, self._network.before[period], self._after[period]
        if period not in network.firm:
            return {block.id: "not_called_for" for block in blocks}
        if after is None:
            return {block.id: "power_flow_diverged" for block in blocks}
        nodes = np.array([network.node_of[block.bus] for block in blocks])
        units = np.array([unit_injection(block) for block in blocks])
        prices, taken = np.array([block.price_per_mwh for block in blocks]), bought > 0

        def effects(by_node: Complexes) -> Floats:
            return np.asarray((by_node[..., nodes].conj() * units).real)

        # Where the schedule's own flow diverged, the limits that were reached stand for the broken.
        reached = np.flatnonzero(after.excess > -_NEARLY)
        relief = effects(network.relief(before) if before else network.relief(after, reached))
        # Judged beside the blocks that were bought, in case all of them are far from the best bus.
        yardstick = relief[:, taken].max(axis=1, keepdims=True, initial=0.0)
        helps = relief >= HELPFUL * np.where(yardstick > 1e-3, yardstick, 1.0)
        per_relief = prices / np.where(helps, relief, 1.0)
        dearest = np.where(helps & taken, per_relief, -np.inf).max(axis=1, keepdims=True)
        competitive = (helps & (per_relief <= dearest + _HALF_A_CENT)).any(axis=0)
        margin = effects(self._worth[period]) - prices
        on_scarce = effects(network.relief(after, self._scarce(period)))
        needed = np.max(on_scarce, axis=0, initial=0.0) >= HELPFUL
        minimums = np.array([block.min_quantity_mw for block in blocks])
        oversized = (relief * minimums > (relief @ bought)[:, None] + 1e-9).any(axis=0)
        reasons: dict[str, Reason] = {}
        for at in np.flatnonzero(~taken):
            block, wanted = blocks[at], needed[at] or margin[at] > _HALF_A_CENT
            if block.id not in self._offer_of or not (helps[:, at].any() or wanted):
                reasons[block.id] = "no_effect"
            elif not (wanted or competitive[at] or on_scarce[:, at].sum() < 0):
                reasons[block.id] = "too_dear"
            elif obstacle := self._obstacle(block):
                reasons[block.id] = obstacle
            elif oversized[at]:
                reasons[block.id] = "minimum_too_large"
            elif wanted and not block.min_quantity_mw:
                reasons[block.id] = (
                    "no_payback_room" if block.payback_factor else "causes_violation"
                )
            else:
                close = self._book.min_quantity_mw.any() or margin[at] > -_HALF_A_CENT
                reasons[block.id] = "displaced" if close else "too_dear"
        return reasons

    def _obstacle(self, block: Block) -> Reason | None:
        """Whether the grid has no room for even the least of a block."""
        offer = self._offer_of[block.id]
        least = max(block.min_quantity_mw, _SLIVER * block.quantity_mw)
        activation_room, payback_room = self._room
        if payback_room[offer] < block.payback_factor * least - 1e-9:
            return "no_payback_room"
        return "causes_violation" if activation_room[offer] < least else None

    @cached_property
    def _room(self) -> tuple[Floats, Floats]:
        """By offer, the further MW of activation and of payback that the limits leave room for."""
        book, plan = self._book, self._optimum.plan
        injections = book.injections(plan.activation_mw, plan.payback_mw)
        rooms = [np.full(len(mw), np.inf) for mw in (plan.activation_mw, plan.payback_mw)]
        effects = [mva.tocsr() for mva in (book.activation_mva, book.payback_mva)]
        for period, per_mva in plan.cuts.per_mva.items():
            rows, sites = plan.cuts.rows(period), book.sites(period)
            load = plan.cuts.constant[rows] + (per_mva @ injections[sites].conj()).real
            headroom = np.maximum(plan.excess[rows] - load, 1e-15)
            for room, mva in zip(rooms, effects, strict=True):
                cells = mva[sites].tocoo()  # many columns share their cell
                places, place = np.unique([cells.row, cells.data], axis=1, return_inverse=True)
                effect = (per_mva[:, places[0].real.astype(np.intp)] * places[1].conj()).real
                fastest = (effect / headroom[:, None]).max(axis=0, initial=1e-15)
                np.minimum.at(room, cells.col, 1 / fastest[place])
        by_slot = np.minimum(rooms[1], book.slot_cap_mw)
        return rooms[0], np.bincount(book.slot_offer, by_slot, len(book.members)).astype(float)
