"""Batteries as offers in the model: one for each part of a move, as `fleet` defines them.

The constraints carry the names that docs/flex-model.md uses.
"""

import numpy as np

from flexclear.core.arrays import Flags, Floats
from flexclear.core.optimisation.algebra import Linear
from flexclear.core.optimisation.formulation import Formulation
from flexclear.core.time import Horizon
from flexclear.flex.engine.model.offers import DUST_MW, Moves, Offers
from flexclear.flex.engine.products.batteries.fleet import (
    DOWN,
    OWN,
    SIGN_OF_WAY,
    UNDOING,
    UP,
    WAYS,
    Fleet,
)
from flexclear.flex.engine.products.batteries.one_way import OneWay
from flexclear.flex.engine.products.resources.constraints import MOST_NODES, EnergyLimits, RunLimits
from flexclear.flex.engine.products.resources.rules import Step
from flexclear.flex.engine.products.resources.timing import Timing

_PER_RANK_OF_STRAIN = 5e-6
"""This tie-breaker, in money per MWh, sends a battery to the periods that have the most room."""


class BatteryOffers(Offers):
    def __init__(
        self,
        fleet: Fleet,
        is_offered: Flags,
        strain_ranks: Floats,
        one_way: OneWay,
        timing: Timing,
        horizon: Horizon,
    ) -> None:
        """`is_offered` is by part, and `strain_ranks` by way."""
        self._fleet, self._one_way, self._is_chosen = fleet, one_way, one_way.is_chosen
        self._most_mw = fleet.most_mw * is_offered
        self._cells = np.flatnonzero(self._most_mw)
        """Each offer has its flat place in the arrays by part here."""
        self._battery, self._way, _, place = np.unravel_index(self._cells, is_offered.shape)
        battery, way, periods = self._battery, self._way, place + 1
        moves = Moves(np.arange(len(way)), periods, fleet.nodes[battery], SIGN_OF_WAY[way] + 0j)
        prices = fleet.price_per_mwh[battery] * (way == UP)
        super().__init__(self._of_offers(self._most_mw), np.zeros(len(way)), prices, moves)
        self._tie_breakers = _PER_RANK_OF_STRAIN * strain_ranks[battery, way, place]
        resources = [fleet.batteries[number].resource for number in battery.tolist()]
        resources = [name if name in timing.rules else None for name in resources]
        steps = [Step(at, WAYS[to]) for at, to in zip(periods.tolist(), way.tolist(), strict=True)]
        self._energy = EnergyLimits(timing.rules, resources, steps, horizon)
        self._runs = RunLimits(timing, resources, steps, horizon)
        self.most_nodes = MOST_NODES if self.needs_whole_numbers().any() else None

    def by_part(self, by_offer: Floats | Flags) -> Floats:
        """Spread a figure of each offer over all parts. One without an offer gets zero."""
        spread = np.zeros(self._most_mw.shape)
        spread.flat[self._cells] = by_offer
        return spread

    def formulate(self, model: Formulation, activation: Linear, is_milp: bool) -> None:
        model.pay((self.price_per_mwh + self._tie_breakers) * activation)
        fleet, shape = self._fleet, self._most_mw.shape
        flat = activation.grouped(0, self._cells, self._most_mw.size)
        mw = flat[np.arange(self._most_mw.size).reshape(shape)]
        gained_mwh = (fleet.hours * fleet.gain * mw).sum(2)
        stored_mwh = model.variables("stored", fleet.most_mwh, fleet.least_mwh)
        require_state_of_charge(model, stored_mwh, gained_mwh)
        if is_milp and self._is_chosen.any():
            most_mw = self._most_mw * self._is_chosen[:, None, None, None]
            require_one_way(model, mw, most_mw, fleet.most_mw[:, :, UNDOING])
        if (may_mix := self._is_chosen | (fleet.price_per_mwh < 0)).any():
            require_shared_period(model, mw.sum(2), self._most_mw.sum(axis=2), may_mix)
            require_room_for_each_way(model, fleet, stored_mwh, gained_mwh, may_mix)
        self._energy.formulate(model, activation)
        self._runs.formulate(model, activation, is_milp)

    def needs_whole_numbers(self) -> Flags:
        return np.asarray(self._is_chosen[self._battery] | self._runs.is_whole)

    def bounds_once_chosen(self, accepted: Flags, activation_mw: Floats) -> tuple[Floats, Floats]:
        """A chosen battery keeps its way in each period. What it has gone beyond stays undone."""
        mw, is_chosen = self.by_part(activation_mw), self._is_chosen[:, None, None, None]
        is_kept, least_mw = self._one_way.kept_parts(mw), np.zeros(mw.shape)
        has_undoing = self._fleet.most_mw[:, :, UNDOING] > 0
        is_kept[:, :, OWN] &= ~has_undoing | (mw[:, :, OWN] > DUST_MW)
        least_mw[:, :, UNDOING] = self._most_mw[:, :, UNDOING] * is_kept[:, :, OWN]
        least, most = least_mw * is_chosen, self._most_mw * (is_kept | ~is_chosen)
        bounds = self._of_offers(least), self._of_offers(most)
        return self._runs.bounds_once_chosen(*bounds, activation_mw)

    def with_companions(self, is_effective: Flags) -> Flags:
        """A move is made up for in other periods, so all offers of its battery are kept."""
        return self._in_its_battery(is_effective)

    def barred_by_worth(self, worth_per_mwh: Floats) -> Flags:
        """Relief must be worth the discharge that is paid for it, whichever way gives the relief.

        A move that relieves nothing is kept to make up for a worthy one of the other way.
        """
        is_worthy, is_up = self._price_of_a_cycle() <= worth_per_mwh, self._way == UP
        makes_up = np.where(
            is_up, self._in_its_battery(is_worthy & ~is_up), self._in_its_battery(is_worthy & is_up)
        )
        return np.asarray(~is_worthy & ~(makes_up & (worth_per_mwh == 0)))

    def price_for_estimate(self, is_wanted: Flags) -> Floats:
        """Charging costs the discharge that it leads to, unless that gives relief too."""
        discharge_helps = self._in_its_battery(is_wanted & (self._way == UP))
        return np.where(discharge_helps, self.price_per_mwh, self._price_of_a_cycle())

    def mw_for_estimate(self, is_wanted: Flags) -> Floats:
        """The wanted offers of one way share a single cycle, and their resource's energy."""
        fleet, wanted_mw = self._fleet, self.quantity_mw * is_wanted
        wanted_mwh = fleet.hours * (self.by_part(wanted_mw) * np.abs(fleet.gain)).sum(axis=(2, 3))
        cycle = np.minimum(fleet.term("energy_mwh")[:, None] / np.maximum(wanted_mwh, DUST_MW), 1)
        share = np.minimum(cycle[self._battery, self._way], self._energy.share_of_wanted(wanted_mw))
        return np.asarray(self.quantity_mw * share)

    def _price_of_a_cycle(self) -> Floats:
        """Return what is paid for each MWh of an offer, once its battery has made up for it."""
        discharged = np.where(self._way == DOWN, self._fleet.efficiency[self._battery], 1.0)
        return np.asarray(self._fleet.price_per_mwh[self._battery] * discharged)

    def _in_its_battery(self, is_so: Flags) -> Flags:
        return np.isin(self._battery, self._battery[is_so])

    def _of_offers(self, by_part: Floats) -> Floats:
        return by_part.ravel()[self._cells]


def require_state_of_charge(model: Formulation, stored_mwh: Linear, gained_mwh: Linear) -> None:
    """What new moves have stored after a period = what they had before + what both ways gain."""
    model.require("state_of_charge", stored_mwh.equals(stored_mwh.lagged() + gained_mwh.sum(1)))


def require_one_way(model: Formulation, mw: Linear, most_mw: Floats, to_undo_mw: Floats) -> None:
    """Each part <= its most * whether it is used, and only the parts of one way are used.

    A battery's own part is used only once the earlier move against it is undone in full.
    """
    is_used = model.variables("part used", upper=most_mw > 0, whole=True)
    model.require("only_if_used", mw <= most_mw * is_used, where=most_mw > 0)
    first_used = is_used[:, :, UNDOING] + is_used[:, :, OWN] * (to_undo_mw == 0)
    model.require("one_way", first_used.sum(1) <= 1)
    goes_beyond = (to_undo_mw > 0) & (most_mw[:, :, OWN] > 0)
    undone = mw[:, :, UNDOING] >= to_undo_mw * is_used[:, :, OWN]
    model.require("undo_first", undone, where=goes_beyond)


def require_shared_period(model: Formulation, mw: Linear, most_mw: Floats, may_mix: Flags) -> None:
    """The shares of its most that both ways use add up to at most 1. The arrays are by way.

    This and the next constraint follow from going one way. They tighten the relaxation.
    """
    shares = mw * (1 / np.maximum(most_mw, DUST_MW))
    applies = may_mix[:, None] & (most_mw > 0).all(axis=1)
    model.require("shared_period", shares.sum(1) <= 1, where=applies)


def require_room_for_each_way(
    model: Formulation, fleet: Fleet, stored_mwh: Linear, gained_mwh: Linear, may_mix: Flags
) -> None:
    """Either way alone keeps the charge within bounds."""
    before, applies = stored_mwh.lagged(), may_mix[:, None] & fleet.is_open
    least_mwh = np.minimum(fleet.least_mwh, np.roll(fleet.least_mwh, 1, axis=1))
    most_mwh = np.maximum(fleet.most_mwh, np.roll(fleet.most_mwh, 1, axis=1))
    model.require("room_to_discharge", before + gained_mwh[:, UP] >= least_mwh, where=applies)
    model.require("room_to_charge", before + gained_mwh[:, DOWN] <= most_mwh, where=applies)
