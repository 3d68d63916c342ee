"""Large grids and books get the answer of small ones, of a hand calculation and of one LP."""

import random
from collections import defaultdict

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from flexclear.flex.engine.clearing import clear
from tests.flex.engine.test_properties import generated
from tests.support.accelerations import accelerate
from tests.support.cases import block, bought, case, matpower, reasons

FEEDERS, LENGTH = 21, 20
HEADS = range(2, 2 + FEEDERS * LENGTH, LENGTH)
BUSES = range(2, HEADS.stop)
# Lossless feeders that each carry 2 MW, with a first line of 3 MVA.
STAR = matpower(
    [0.1] * len(BUSES), [(1, bus, 3) if bus in HEADS else (bus - 1, bus, 99) for bus in BUSES]
)


def schedule(feeder_mw):
    """From the MW by period and feeder."""
    rows = [f"{period},load,{n * LENGTH},{mw - 1.9:.4f}\n" for (period, n), mw in feeder_mw.items()]
    return "".join(["period,element,index,p_mw\n", *rows]).encode()


def least_cost(feeder_mw, blocks):
    """Every block and every period of its window, in one linear program."""
    net, owed = defaultdict(float), defaultdict(float)
    bounds = [(0, bid.quantity_mw) for bid in blocks]
    for at, bid in enumerate(blocks):
        feeder = (bid.bus - 2) // LENGTH
        net[bid.period * FEEDERS + feeder, at], owed[at, at] = -1, -bid.payback_factor
        for period in bid.payback_periods(24):
            net[period * FEEDERS + feeder, len(bounds)] = owed[at, len(bounds)] = 1
            bounds.append((0, bid.payback_cap_mw))

    def matrix(cells, rows):
        return sparse.coo_matrix(([*cells.values()], np.array([*cells]).T), (rows, len(bounds)))

    prices = [bid.price_per_mwh for bid in blocks] + [0] * (len(bounds) - len(blocks))
    room = [3 - feeder_mw.get(divmod(row, FEEDERS), 2) for row in range(25 * FEEDERS)]
    balance = matrix(owed, len(blocks)), np.zeros(len(blocks))
    return linprog(prices, matrix(net, len(room)), room, *balance, bounds).fun


def test_a_large_book_costs_what_a_linear_program_of_all_of_it_finds(monkeypatch):
    accelerate(monkeypatch, limits=False)
    draw, places = random.Random(0), [(p, n) for p in range(17, 23) for n in range(FEEDERS)]
    feeder_mw = {(p, n): draw.uniform(*(3, 3.5) if p in (18, 19) else (2.8, 3)) for p, n in places}
    feeder_mw = {place: round(mw, 4) for place, mw in feeder_mw.items()}
    blocks = [
        block(
            f"b{number}",
            draw.randint(3, 12) / 100,
            draw.randint(40, 200),
            period=draw.choice([18, 18, 19, 19, 20]),
            bus=draw.choice(BUSES),
            payback=(draw.choice([0, 0.7, 1, 1]), *draw.choice([(17, 21), (20, 22), (18, 23)])),
            payback_cap_mw=draw.choice([None, None, 0.03]),
        )
        for number in range(2000)
    ]
    result = clear(case(schedule(feeder_mw), blocks, STAR))
    assert (result.status, result.solver.converged) == ("cleared", True)
    assert float(result.cost) == pytest.approx(least_cost(feeder_mw, blocks), rel=1e-3)


def weakly_coupled(blocks, load_mw, **options):
    """Buses 3 and 4 share 0.0003 pu of resistance, so a block on one lifts the other by a trace."""
    tail = [(bus - 1, bus, 99) for bus in range(5, 410)]
    grid = matpower([1e-9] * 408, [(1, 2, 99, 3e-4, 0), (2, 3, 99, 0.1, 0), (2, 4, 99), *tail])
    return clear(case({19: load_mw}, blocks, grid, options=options))


@pytest.mark.parametrize("load_mw", [9.18, 9.5])
def test_a_trace_of_an_effect_is_not_bought_whether_or_not_it_would_suffice(load_mw):
    result = weakly_coupled([block("near", 0.2, 50), block("far", 5, 50, bus=4)], load_mw)
    assert (result.status, bought(result)) == ("partial", {"near": 0.2})
    assert reasons(result) == {"far": "no_effect"}


def test_a_trace_of_an_effect_is_bought_where_the_dso_asks_for_it():
    blocks = [block("near", 0.2, 50), block("far", 5, 50, bus=4)]
    result = weakly_coupled(blocks, load_mw=9.18, min_effectiveness=0.001)
    # 0.9 pu at bus 3 takes a current of 0.898 / 0.9 pu, and bus 2 then has to be this high.
    current, voltage = 0.898 / 0.9, 0.9 + 0.1 * 0.898 / 0.9
    far_mw = 10 * voltage * (current - (1 - voltage) / 3e-4)
    assert result.status == "cleared"
    assert bought(result) == pytest.approx({"near": 0.2, "far": far_mw}, abs=0.02)


def test_a_large_minimum_is_taken_for_a_small_overload():
    blocks = [block("whole", 1, 50, bus=5, min_quantity_mw=1)]
    result = clear(case(schedule({(19, 0): 3.001}), blocks, STAR))
    assert (result.status, bought(result)) == ("cleared", {"whole": 1})


def points_left(result):
    return sum(left.size * (100 if left.unit == "pu" else 1) for left in result.remaining)


@pytest.mark.parametrize(("seed", "limits"), [(1, True), (2, True), (5, True), (3, False)])
def test_column_generation_and_limit_screening_do_not_change_the_answer(seed, limits, monkeypatch):
    table, blocks, grid = generated(random.Random(seed))
    given = case(table, blocks, grid, min_vm_pu=0.93, max_vm_pu=1.07)
    whole = clear(given)
    accelerate(monkeypatch, limits=limits)
    faster = clear(given)
    assert whole.activations
    assert faster.status == whole.status
    assert points_left(faster) == pytest.approx(points_left(whole), rel=1e-3, abs=1e-3)
    assert float(faster.cost) == pytest.approx(float(whole.cost), rel=1e-3)


@pytest.mark.parametrize("idle_buses", [0, 420])
def test_a_grid_of_any_size_gets_the_least_violation(idle_buses):
    """The three lines of a feeder are overloaded, and so is one line of another feeder.

    Both blocks pay back through the same transformer, which has room for 1 MW. A MW on the first
    feeder relieves three lines by 10 points each, so it comes first although it costs more.
    """
    idle = [(1, bus, 99) for bus in range(7, 7 + idle_buses)]
    lines = [(1, 2, 30), (2, 3, 10), (3, 4, 10), (4, 5, 10), (2, 6, 10), *idle]
    grid = matpower([1e-9] * (5 + idle_buses), lines)
    table = b"period,element,index,p_mw\n19,load,3,12\n19,load,4,12\n20,load,0,29\n"
    blocks = [
        block("three lines", 2, 500, bus=5, payback=(1, 20, 20)),
        block("one line", 2, 10, bus=6, payback=(1, 20, 20)),
    ]
    result = clear(case(table, blocks, grid))
    assert bought(result) == pytest.approx({"three lines": 1}, abs=1e-3)
    assert points_left(result) == pytest.approx(3 * 10 + 20, abs=0.05)
