"""Why a bid was left out."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import groupby

import numpy as np

from flexclear.contracts.flex.clearing import Block, Direction, Move, Profile, ProfileOption, Reason
from flexclear.core.arrays import Complexes, Flags, Floats
from flexclear.flex.engine.optimiser.book import unit_injection
from flexclear.flex.engine.optimiser.network import TOLERANCE, Flow, Network
from flexclear.flex.engine.optimiser.search import Optimum
from flexclear.flex.engine.optimiser.valuation import Valuation

_HALF_A_CENT = 0.005
_NEARLY = 0.01  # points of headroom, below which a limit counts as reached
_SLIVER_MW = 2e-7  # the least of a divisible block that the solver can tell from nothing


class Reasons:
    def __init__(
        self,
        network: Network,
        optimum: Optimum,
        after: list[Flow | None],
        valuation: Valuation,
        least_effect: float,
    ) -> None:
        self._network, self._after, self._valuation = network, after, valuation
        self._book, self._plan, self._least_effect = optimum.book, optimum.plan, least_effect
        self._offer_of = {b.id: n for n, pool in enumerate(self._book.members) for b in pool}
        self._congested = network.congested_periods()
        self._alternatives = defaultdict(list)
        for offer, alternative in self._book.alternatives.items():
            self._alternatives[alternative.profile.id].append(offer)

    def of_blocks(self, blocks: Sequence[Block], bought: Mapping[str, float]) -> dict[str, Reason]:
        """Of the blocks that were not bought."""
        by_period = defaultdict(list)
        for block in blocks:
            by_period[block.period].append(block)
        reasons: dict[str, Reason] = {}
        for period, here in by_period.items():
            mw = np.array([bought.get(block.id, 0.0) for block in here])
            reasons |= self._in_period(period - 1, here, mw)
        return reasons

    def of_profile(self, profile: Profile) -> Reason:
        """Of a profile that was not ordered: that of the option that came closest."""
        network, book = self._network, self._book
        periods = {move.period - 1 for option in profile.options for move in option.moves}
        if periods.isdisjoint(network.firm):
            return "not_called_for"
        hours, congested = network.day.horizon.period_hours, self._congested
        beyond_limit = [
            o.price for o in profile.options if not o.keeps_to_price_limit(hours, congested)
        ]
        helpful = [
            offer
            for offer in self._alternatives[profile.id]
            if self._has_credit[offer]
            and any(map(self._helps, book.alternatives[offer].terms.moves))
        ]
        if not helpful and beyond_limit:
            return "too_dear" if max(beyond_limit) > 0 else "not_called_for"
        if not helpful:
            return "no_effect"
        fitting = [offer for offer in helpful if self._fits(book.alternatives[offer].terms)]
        if not fitting:
            return "causes_violation"
        pays = self._margins[fitting].max() > -_HALF_A_CENT or self._plan.scarce.any()
        return "displaced" if pays else "too_dear"

    def _helps(self, move: Move) -> bool:
        return move.bus in self._needs[move.period, move.direction]

    def _fits(self, option: ProfileOption) -> bool:
        """Whether the grid could take the least of it where it does not help, as in its payback."""
        network = self._network
        for period, group in groupby(option.moves, lambda move: move.period - 1):
            if any(map(self._helps, moves := list(group))) or not (after := self._after[period]):
                continue
            added = after.added.copy()
            for move in moves:
                added[network.node_of[move.bus]] += option.min_activation_factor * move.injection_mw
            flow = network.flow(period, added, after)
            if flow is None or (flow.excess > np.maximum(after.excess, 0) + TOLERANCE).any():
                return False
        return True

    @cached_property
    def _needs(self) -> dict[tuple[int, Direction], set[int]]:
        network, buses = self._network, defaultdict(set)
        for period in network.firm:
            for need in network.needs(period, network.before[period]):
                buses[need.period, need.direction].update(need.buses)
        return buses

    @cached_property
    def _margins(self) -> Floats:
        """By offer, what a MWh of it is worth at the shadow prices, less its price."""
        charges = self._plan.cuts.charges(self._book, self._valuation.cut_prices)
        return -charges.by_offer - self._book.price_per_mwh

    @cached_property
    def _has_credit(self) -> Flags:
        """By offer, whether it does more for any limit than a trace."""
        return self._plan.cuts.gives_credit(self._book)

    def _in_period(self, period: int, blocks: list[Block], bought: Floats) -> dict[str, Reason]:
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
        helps = relief >= self._least_effect
        per_relief = prices / np.where(helps, relief, 1.0)
        dearest = np.where(helps & taken, per_relief, -np.inf).max(axis=1, keepdims=True)
        competitive = (helps & (per_relief <= dearest + _HALF_A_CENT)).any(axis=0)
        on_scarce = effects(network.relief(after, self._valuation.scarce(period)))
        needed = np.max(on_scarce, axis=0, initial=0.0) >= self._least_effect
        minimums = np.array([block.min_quantity_mw for block in blocks])
        oversized = (helps & (relief * minimums > (relief @ bought)[:, None] + 1e-9)).any(axis=0)
        reasons: dict[str, Reason] = {}
        for at in np.flatnonzero(~taken):
            block = blocks[at]
            if (offer := self._offer_of.get(block.id)) is None:
                reasons[block.id] = "no_effect"
                continue
            margin = self._margins[offer]
            wanted = (needed[at] and self._has_credit[offer]) or margin > _HALF_A_CENT
            if not (wanted or (helps[:, at].any() and self._has_credit[offer])):
                reasons[block.id] = "no_effect"
            elif not (wanted or competitive[at] or on_scarce[:, at].sum() < 0):
                reasons[block.id] = "too_dear"
            elif obstacle := self._obstacle(block):
                reasons[block.id] = obstacle
            elif oversized[at]:
                reasons[block.id] = "minimum_too_large"
            else:
                close = self._book.is_lumpy or wanted or margin > -_HALF_A_CENT
                reasons[block.id] = "displaced" if close else "too_dear"
        return reasons

    def _obstacle(self, block: Block) -> Reason | None:
        """Whether the grid has no room for even the least of a block."""
        offer = self._offer_of[block.id]
        least = max(block.min_quantity_mw, _SLIVER_MW)
        activation_room, payback_room = self._room
        if payback_room[offer] < block.payback_factor * least * (1 - 1e-6):
            return "no_payback_room"
        return "causes_violation" if activation_room[offer] < least * (1 - 1e-6) else None

    @cached_property
    def _room(self) -> tuple[Floats, Floats]:
        """By offer, the further MW of activation and of payback that the limits leave room for."""
        book, plan = self._book, self._plan
        rooms = [np.full(len(mw), np.inf) for mw in (plan.activation_mw, plan.payback_mw)]
        effects = [mva.tocsr() for mva in (book.activation_mva, book.payback_mva)]
        for period, per_mva in plan.cuts.per_mva.items():
            if (flow := self._after[period]) is None:
                continue
            limits, sites = plan.cuts.limit[plan.cuts.rows(period)], book.sites(period)
            headroom = -flow.excess[limits]
            headroom[headroom < _NEARLY] = 1e-20
            for room, mva in zip(rooms, effects, strict=True):
                cells = mva[sites].tocoo()  # many columns share their cell
                places, place = np.unique([cells.row, cells.data], axis=1, return_inverse=True)
                effect = (per_mva[:, places[0].real.astype(np.intp)] * places[1].conj()).real
                fastest = (effect / headroom[:, None]).max(axis=0, initial=1e-15)
                np.minimum.at(room, cells.col, 1 / fastest[place])
        by_slot = np.minimum(rooms[1], book.slot_cap_mw)
        return rooms[0], np.bincount(book.slot_offer, by_slot, len(book.members)).astype(float)
