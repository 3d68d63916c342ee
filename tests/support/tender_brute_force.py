"""Random small tenders, and their optimum by enumeration. Nothing of flexclear is imported.

Every choice of the bids that have a minimum gets SciPy's linear programs. The grid is pandapower's,
with slopes by finite differences, and its limits are added as tangents until they hold.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandapower
from scipy.optimize import linprog

WINDOW_HOURS = 120
BUSES = (1, 2, 3, 4)
MIN_VM_PU = 0.95
_STEP_MW = 1e-4


def feeders():
    """Return a grid with the feeders 0-1-2-3 and 0-4. Load i stands at bus i + 1."""
    net = pandapower.create_empty_network()
    pandapower.create_buses(net, 5, 20.0)
    pandapower.create_ext_grid(net, 0)
    for start, end, km, ka in ((0, 1, 4, 0.2), (1, 2, 5, 0.14), (2, 3, 6, 0.1), (0, 4, 3, 0.1)):
        pandapower.create_line_from_parameters(net, start, end, km, 0.35, 0.2, 0, ka)
    pandapower.create_loads(net, BUSES, 1.0, 0.2)
    return net


@dataclass(frozen=True)
class Drawn:
    levels: list[dict]
    loads_mw: list[list[float]]
    """Each state has the MW of the four loads."""
    bids: list[dict]
    budget: float | None


def draw(seed):
    random = np.random.default_rng(seed)

    def between(low, high):
        return round(float(random.uniform(low, high)), 2)

    def maybe(chance, figure):
        return figure if random.random() < chance else None

    mw = between(0.4, 1.4)
    levels = [{"quantity_mw": mw, "hours": between(2, 12), "runs": 6, "run_minutes": 120}]
    if random.random() < 0.7:
        lower = {"quantity_mw": round(mw / 2, 3), "hours": between(15, 40)}
        levels.append(lower | {"runs": 20, "run_minutes": 180})
    loads_mw = [[between(2.9, 3.4), between(1.7, 2.1), between(2.2, 2.7), 2.0]]
    if random.random() < 0.4:
        loads_mw.append([1.0, 1.0, between(1.0, 3.0), between(3.55, 3.9)])
    bids = []
    for number in range(7):
        quantity = between(0.3, 1.2)
        bids.append(
            {
                "id": f"bid{number}",
                "bus": int(random.choice(BUSES)),
                "quantity_mw": quantity,
                "min_quantity_mw": maybe(0.35, quantity / int(random.integers(1, 3))) or 0.0,
                "availability_price_per_mwh": between(0, 20),
                "use_price_per_mwh": between(20, 300),
                "max_hours": maybe(0.3, between(5, 30)),
                "max_runs": maybe(0.2, int(random.integers(4, 20))),
                "max_run_minutes": maybe(0.2, int(random.choice([60, 90, 150]))),
            }
        )
    return Drawn(levels, loads_mw, bids, maybe(0.2, between(1500, 5000)))


class _State:
    def __init__(self, loads_mw):
        self.net, self.loads_mw, self.tangents = feeders(), np.array(loads_mw), []
        self.before, slopes = self.add_tangent(np.zeros(len(BUSES)))
        self.broken = self.before > 1e-3
        relief = -slopes[self.broken]
        self.effectiveness = (relief / np.abs(relief).max(axis=1, keepdims=True)).clip(0)

    def excess(self, relief_mw):
        """Return the points beyond each line's rating and each bus's lowest voltage."""
        self.net.load["p_mw"] = self.loads_mw - relief_mw
        pandapower.runpp(self.net, numba=False, tolerance_mva=1e-11)
        voltages = self.net.res_bus.vm_pu
        return np.r_[self.net.res_line.loading_percent - 100, 100 * (MIN_VM_PU - voltages)]

    def add_tangent(self, relief_mw):
        here, steps = self.excess(relief_mw), _STEP_MW * np.eye(len(BUSES))
        slopes = np.array([self.excess(relief_mw + step) - here for step in steps]).T / _STEP_MW
        slopes[np.abs(slopes) < 1e-4] = 0
        self.tangents.append((here - slopes @ relief_mw, slopes))
        return here, slopes


def brute_force(drawn):
    """Return the least points left, then the least MWh missing, and then the least cost."""
    states = [_State(loads_mw) for loads_mw in drawn.loads_mw]
    helps = np.array([_helpfulness(state) for state in states])
    bids = [bid for bid in drawn.bids if helps[:, BUSES.index(bid["bus"])].any()]
    choices = list(product(*([False, True] if bid["min_quantity_mw"] else [True] for bid in bids)))
    for _ in range(30):
        answers = (_solve(drawn, bids, on, states, helps.argmax(axis=0)) for on in choices)
        aims, dispatches, left = min(
            filter(None, answers), key=lambda found: (*np.round(found[0][:2], 4), found[0][2])
        )
        unsettled = [
            (state, mw)
            for state, mw, allowed in zip(states, dispatches, left, strict=True)
            if (state.excess(mw) > allowed + 1e-4).any()
        ]
        if not unsettled:
            return aims
        for state, mw in unsettled:
            state.add_tangent(mw)
    raise AssertionError("the tangents did not settle")


def _helpfulness(state):
    counted = np.where(state.effectiveness >= 0.05, state.effectiveness, 0)
    return (counted * state.before[state.broken, None]).max(axis=0, initial=0)


def _solve(drawn, bids, on, states, home):
    """Solve for one choice of bids. Each variable is a row of the identity matrix."""
    levels, limit_count = drawn.levels, len(states[0].before)
    shapes = [(len(bids),), (len(bids), len(levels)), (len(levels),)]
    shapes += [(len(states), len(BUSES)), (len(states), limit_count)]
    sizes = [int(np.prod(shape)) for shape in shapes]
    parts = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
    award, use, missing, dispatch, left = (
        part.reshape(*shape, sum(sizes)) for part, shape in zip(parts, shapes, strict=True)
    )
    mw, hours, runs, minutes = np.array([[*level.values()] for level in levels], float).T
    rows, cost = [], np.zeros(sum(sizes))
    served = np.zeros((len(BUSES), len(levels), sum(sizes)))
    for bid, is_on, own, uses in zip(bids, on, award, use, strict=True):
        rows += [(own, bid["quantity_mw"] * is_on), (-own, -bid["min_quantity_mw"] * is_on)]
        turns = np.minimum((bid["max_run_minutes"] or np.inf) / minutes, 1)
        rows += [(used - turn * own, 0) for used, turn in zip(uses, turns, strict=True)]
        for per_mw, most in ((hours, bid["max_hours"]), (runs / turns, bid["max_runs"])):
            rows += [(per_mw @ uses - most * own, 0)] if most else []
        cost += bid["availability_price_per_mwh"] * WINDOW_HOURS * own
        cost += bid["use_price_per_mwh"] * hours @ uses
        served[BUSES.index(bid["bus"])] += uses
    for level in range(len(levels)):
        rows.append((-served[:, level].sum(axis=0) - missing[level], -mw[level]))
        rows += [(row, 0) for row in served[:, level] - served[:, 0]]
    for number, state in enumerate(states):
        beyond_peak = dispatch[number] - served[:, 0]
        rows += [(row, 0) for row in (*beyond_peak, *-beyond_peak[home == number])]
        for level in range(1, len(levels)):
            lacking = mw[level] / mw[0] * dispatch[number] - served[:, level]
            rows += [(row, 0) for row in state.effectiveness @ lacking]
        rows += zip(left[number], state.before.clip(0), strict=True)
        for intercept, slopes in state.tangents:
            rows += zip(slopes @ dispatch[number] - left[number], -intercept, strict=True)
    rows += [(cost, drawn.budget)] if drawn.budget else []
    aims = []
    for aim in (left.sum(axis=(0, 1)), hours @ missing, cost):
        found = linprog(aim, [row for row, _ in rows], [most for _, most in rows])
        if not found.success:
            return None
        aims.append(found.fun)
        rows.append((aim, found.fun + 1e-7))
    return aims, dispatch @ found.x, left @ found.x
