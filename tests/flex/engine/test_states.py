"""The optimiser keeps the limits of every operating state, each on its own topology."""

import pytest

from flexclear.core.grid.limits import Limits
from flexclear.flex.engine.network.network import Network
from flexclear.flex.engine.network.states import Contingency
from flexclear.flex.engine.products.blocks.offers import BlockOffers
from flexclear.flex.engine.solution.search import optimise
from tests.support.cases import block, case, matpower

# Two parallel lines of 10 MVA feed load 1 at bus 3.
TWIN_LINES = matpower([1e-9, 5], [(1, 2, 10), (1, 2, 10), (2, 3, 99)])


def optimum_of(schedule, blocks, percent_after_fault=None):
    given, faults = case(schedule, blocks, TWIN_LINES), []
    if percent_after_fault:
        limits = Limits(max_loading_percent=percent_after_fault)
        faults = [Contingency("a line trips", (("line", 0, False),), limits)]
    network = Network(given, contingencies=faults)
    offers = BlockOffers([[bid] for bid in blocks], network, later_only=False)
    return optimise(network, [offers], given.options).plan


@pytest.mark.parametrize(("percent_after_fault", "mw"), [(None, 0), (100, 4), (130, 1)])
def test_what_is_bought_keeps_the_limits_that_hold_after_a_fault(percent_after_fault, mw):
    plan = optimum_of({19: 14}, [block("a", 5, 50)], percent_after_fault)
    assert plan.activation_mw == pytest.approx([mw], abs=1e-4)


def test_payback_needs_room_after_a_fault_too():
    blocks = [block("shift", 5, 10, payback=(1, 20, 20)), block("shed", 5, 90)]
    plan = optimum_of({19: 14, 20: 9}, blocks, percent_after_fault=100)
    assert plan.activation_mw == pytest.approx([1, 3], abs=1e-4)
    assert plan.payback_mw == pytest.approx([1], abs=1e-4)
