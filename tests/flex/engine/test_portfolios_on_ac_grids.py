"""Portfolios on generated feeders with losses, against plain pandapower at every vertex."""

import numpy as np
import pandapower
import pytest

from flexclear.core.grid.limits import points_of
from flexclear.flex.engine.clearing import clear, find_congestions
from flexclear.flex.engine.solution import successive_lp
from tests.support.cases import block, bought
from tests.support.operated import CABLE, fault, given, on_net, substation
from tests.support.portfolios import (
    BruteForce,
    committed,
    members,
    moves_of,
    pooled,
    random_case,
)

TOLERANCE_POINTS = 1e-3


@pytest.mark.parametrize("seed", range(8))
def test_the_worst_vertex_just_reaches_a_limit(seed):
    net, day = random_case(seed, meshed=seed % 2, payback=True)
    result, judge = clear(day), BruteForce(net, day)
    assert result.status == "cleared"
    worst = judge.worst_excess(moves_of(day, result, 19)).max()
    assert worst == pytest.approx(0, abs=TOLERANCE_POINTS)
    for period in (20, 21):
        assert judge.worst_excess(moves_of(day, result, period), 1 / 3).max() < TOLERANCE_POINTS


@pytest.mark.parametrize("seed", [1, 4, 5])
def test_no_quantity_of_the_portfolio_is_cheaper_by_brute_force(seed):
    net, day = random_case(seed)
    rival = block("rival", 20, 110, bus=int(net.res_bus.vm_pu.idxmin()))
    day = given(day, blocks=[day.blocks[0], rival])
    judge, price = BruteForce(net, day), day.blocks[0].price_per_mwh

    def cost_with(mw):
        """The excess is nearly linear in the rival's MW, so a few secant steps find enough."""
        points = [
            (own, judge.worst_excess([("a", mw), (rival.bus, own)]).max()) for own in (0, 0.3)
        ]
        while points[0][1] > 0 and abs(points[-1][1]) > 1e-4 and len(points) < 9:
            (first, high), (last, low) = points[-2:]
            own = last - low * (last - first) / (low - high)
            points.append((own, judge.worst_excess([("a", mw), (rival.bus, own)]).max()))
        return price * mw + (110 * points[-1][0] if points[0][1] > 0 else 0)

    result = clear(day)
    capacity_mw = sum(row.capacity_mw for row in day.portfolios if row.portfolio == "a")
    scanned = [cost_with(mw) for mw in np.linspace(0, min(capacity_mw, 4), 7)]
    assert float(result.cost) <= 1.001 * min(scanned)
    assert float(result.cost) == pytest.approx(cost_with(bought(result).get("a", 0)), rel=2e-3)


@pytest.mark.parametrize("seed", range(3))
def test_every_vertex_holds_after_a_fault(seed):
    net, day = random_case(seed, meshed=True, contingencies=fault("the tie trips", ("line", 7)))
    result = clear(day)
    moves = moves_of(day, result, 19)
    worst = [BruteForce(net, day, lines).worst_excess(moves).max() for lines in ([], [7])]
    assert result.status == "cleared"
    assert max(worst) == pytest.approx(0, abs=TOLERANCE_POINTS)


@pytest.mark.parametrize("seed", range(4))
def test_the_search_among_many_portfolios_is_as_safe_and_nearly_as_cheap(monkeypatch, seed):
    net, day = random_case(seed)
    exact = clear(day)
    monkeypatch.setattr(successive_lp, "MOST_SPLITS_IN_PIECES", 0)
    result = clear(day)
    assert BruteForce(net, day).worst_excess(moves_of(day, result, 19)).max() < TOLERANCE_POINTS
    assert 0.999 * float(exact.cost) <= float(result.cost) <= 1.5 * float(exact.cost)


@pytest.mark.parametrize("seed", range(4))
def test_congestions_have_the_size_of_their_worst_vertex(seed):
    earlier = [committed(0.4, portfolio="a"), committed(-0.5, portfolio="b")]
    offer = committed(-0.3 if seed % 2 else 0.3, bus=5, is_firm=False)
    net, day = random_case(seed, meshed=seed > 1, commitments=[*earlier, offer])
    judge, moves = BruteForce(net, day), [("a", 0.4), ("b", -0.5)]
    worst = np.maximum(judge.worst_excess(moves), judge.worst_excess([*moves, (5, offer.p_mw)]))
    sizes = sorted(points_of([found]) for found in find_congestions(day).congestions)
    assert sizes == pytest.approx(sorted(worst[worst > TOLERANCE_POINTS]), abs=2e-4)
    assert sizes


@pytest.mark.parametrize("set_point", [None, 1.02])
def test_a_portfolio_is_bought_for_its_worst_split_under_a_tap_controller(set_point):
    """The member at the busbar does nothing for the cable, so it comes on top of a plain block."""
    net = substation(busbar_mw=4, feeder_mw=15, km=3, set_point=set_point)
    alone = bought(clear(on_net(net, [block("a", 5, 10, bus=2)])))["a"]
    day = on_net(net, [pooled("a", 5, 10, bus=2)], portfolios=members("pool", {1: 1, 2: 4}))
    assert bought(clear(day))["a"] == pytest.approx(alone + 1, abs=0.02)


def test_a_large_grid_holds_for_every_vertex():
    """Of 21 feeders with 20 buses each, the first has too low a voltage at its end."""
    net = pandapower.create_empty_network()
    pandapower.create_buses(net, 421, vn_kv=20)
    pandapower.create_ext_grid(net, 0)
    ends = np.arange(1, 421)
    pandapower.create_lines(net, np.where(ends % 20 == 1, 0, ends - 1), ends, 1.0, CABLE)
    pandapower.create_loads(net, [10, 20, 40], [6, 5, 3], [1, 1, 1])
    blocks = [pooled("a", 4, 10, bus=5), block("rival", 4, 200, bus=20)]
    rows = members("pool", {5: 0.5, 18: 2, 20: 2, 30: 0.5})
    day = on_net(net, blocks, {"min_vm_pu": 0.95}, portfolios=rows)
    result = clear(day)
    assert bought(result).keys() == {"a"}
    worst = BruteForce(net, day).worst_excess(moves_of(day, result, 19)).max()
    assert worst == pytest.approx(0, abs=TOLERANCE_POINTS)
    assert any("2 worst splits" in line for line in result.verification.not_proven)
