"""A product that the optimiser has never heard of brings its constraints, and is bought rightly.

The first feeder takes 10 MW at bus 3.
"""

import numpy as np
import pytest

from flexclear.flex.engine.model.offers import Moves, Offers
from flexclear.flex.engine.network.network import Network
from flexclear.flex.engine.products.blocks.offers import BlockOffers
from flexclear.flex.engine.solution import successive_lp
from flexclear.flex.engine.solution.search import optimise
from tests.support.cases import block, case


class Store(Offers):
    """It charges in period 18 what it discharges in period 19, for 20 per MWh."""

    def __init__(self, network, energy_mwh):
        nodes = np.full(2, network.node_of[3])
        moves = Moves(np.arange(2), np.array([18, 19]), nodes, np.array([-1, 1], complex))
        super().__init__(np.full(2, 5.0), np.zeros(2), np.array([0, 20.0]), moves)
        self.energy_mwh = energy_mwh

    def formulate(self, model, activation, is_milp):
        charged, discharged = activation[:1], activation[1:]
        model.pay(self.price_per_mwh * activation)
        model.require("energy", charged <= self.energy_mwh)
        model.require("balance", discharged.equals(charged))

    def with_companions(self, is_effective):
        return np.full(2, is_effective.any())


def bought_beside_a_block(schedule, energy_mwh, **options):
    given = case(schedule, [block("dear", 5, 90)], options=options)
    network = Network(given)
    store, blocks = Store(network, energy_mwh), BlockOffers([given.blocks], network, False)
    optimum = optimise(network, [blocks, store], given.options)
    return optimum, [*optimum.activation_mw(store), *optimum.activation_mw(blocks)]


@pytest.mark.parametrize("min_effectiveness", [0, 0.05])
@pytest.mark.parametrize(
    ("load_before_mw", "energy_mwh", "stored_mw"), [(5, 9, 2), (5, 0.5, 0.5), (9.2, 9, 0.8)]
)
def test_a_store_gives_what_its_energy_and_the_room_to_charge_allow(
    load_before_mw, energy_mwh, stored_mw, min_effectiveness
):
    schedule = {18: load_before_mw, 19: 12}
    _, mw = bought_beside_a_block(schedule, energy_mwh, min_effectiveness=min_effectiveness)
    assert mw == pytest.approx([stored_mw, stored_mw, 2 - stored_mw], abs=1e-4)


def test_a_store_that_is_empty_leaves_no_gap_though_it_is_cheaper(monkeypatch):
    monkeypatch.setattr(successive_lp, "FREE_ROUNDS", 1)  # The trust region then ends the search.
    optimum, _ = bought_beside_a_block({19: 12}, energy_mwh=0.5)
    assert (optimum.gap, optimum.converged) == (0, True)


class LossyStore(Offers):
    """In period 19 it may charge or discharge up to 4 MW. It keeps half, and must end empty."""

    def __init__(self, network, is_exclusive):
        moves = Moves(
            np.arange(2), np.full(2, 19), np.full(2, network.node_of[3]), np.r_[-1, 1] + 0j
        )
        super().__init__(np.full(2, 4.0), np.zeros(2), np.array([0, 20.0]), moves)
        self.is_exclusive = is_exclusive

    def needs_whole_numbers(self):
        return np.full(2, self.is_exclusive)

    def with_companions(self, is_effective):
        return np.full(2, is_effective.any())

    def formulate(self, model, activation, is_milp):
        model.pay(self.price_per_mwh * activation)
        model.require("balance", activation[1:].equals(0.5 * activation[:1]))
        if is_milp:
            is_used = model.variables("is used", upper=np.ones(2), whole=True)
            model.require("only_if_used", activation <= self.quantity_mw * is_used)
            model.require("one_direction", is_used[None].sum(1) <= 1)

    def bounds_once_chosen(self, accepted, activation_mw):
        return np.zeros(2), self.quantity_mw * (activation_mw > 1e-6)


@pytest.mark.parametrize(("is_exclusive", "mw"), [(False, [2, 1, 0]), (True, [0, 0, 1])])
def test_a_store_burns_a_surplus_in_its_losses_unless_it_asks_for_whole_numbers(is_exclusive, mw):
    given = case({19: -11}, [block("dear", 5, 90, direction="down")])
    network = Network(given)
    store, blocks = LossyStore(network, is_exclusive), BlockOffers([given.blocks], network, False)
    optimum = optimise(network, [blocks, store], given.options)
    bought = [*optimum.activation_mw(store), *optimum.activation_mw(blocks)]
    assert bought == pytest.approx(mw, abs=1e-3)
