"""Plain pandapower and SciPy, given the original files: what a sceptical DSO would run."""

import copy

import numpy as np
import pandapower
from scipy.optimize import minimize


def flow(net, injections):
    """Loadings and voltages with (bus, MW) injected on top."""
    net = copy.deepcopy(net)
    if injections:
        buses, powers = zip(*injections, strict=True)
        pandapower.create_sgens(net, buses, p_mw=powers)
    return _solved(net)


def _solved(net):
    pandapower.runpp(net, numba=False, init_vm_pu=1.0, run_control=len(net.controller) > 0)
    loadings = np.concatenate([net.res_line.loading_percent, net.res_trafo.loading_percent])
    return loadings, net.res_bus.vm_pu.to_numpy()


def least_cost(net, blocks, limits):
    return Judge(net, blocks, limits).least_cost()


class Judge:
    """One hour of blocks without payback, on the intact grid and after each fault.

    A fault is a list of (table, index, is on). Taps start at the net's positions in every run.
    """

    def __init__(self, net, blocks, limits, faults=(), after_fault=None):
        self.prices = np.array([block.price_per_mwh for block in blocks])
        self.most_mw = np.array([block.quantity_mw for block in blocks])
        self._signs = np.array([1 if block.direction == "up" else -1 for block in blocks])
        self._taps, self._states = net.trafo.tap_pos.copy(), []
        for fault in ([], *faults):
            switched = copy.deepcopy(net)
            self._added = pandapower.create_sgens(switched, [bid.bus for bid in blocks], p_mw=0.0)
            for table, index, is_on in fault:
                switched[table].loc[index, "closed" if table == "switch" else "in_service"] = is_on
            self._states.append((switched, (after_fault or limits) if fault else limits))

    def excess(self, mw):
        """In percent of a rating or of nominal voltage. What is not energised has none."""
        parts = []
        for net, limits in self._states:
            net.sgen.loc[self._added, "p_mw"], net.trafo["tap_pos"] = self._signs * mw, self._taps
            loadings, voltages = _solved(net)
            parts += [loadings - limits.max_loading_percent]
            parts += [100 * (limits.min_vm_pu - voltages), 100 * (voltages - limits.max_vm_pu)]
        return np.nan_to_num(np.concatenate(parts), nan=-10)

    def least_cost(self):
        """By sequential quadratic programming, which needs a smooth flow."""
        scaled = self.prices / self.prices.max()
        headroom = {"type": "ineq", "fun": lambda mw: -self.excess(mw) / 10}
        return self.prices @ self._minimised(lambda mw: scaled @ mw, headroom)

    def least_violation(self, budget):
        affordable = {"type": "ineq", "fun": lambda mw: 1 - self.prices @ mw / budget}
        mw = self._minimised(lambda mw: self.excess(mw).clip(0).sum() / 10, affordable)
        return self.excess(mw).clip(0).sum()

    def least_cost_of_one(self, number, steps=40):
        """Scan one block for the first MW that are safe, which finds them across a tap's steps."""
        unit = np.eye(len(self.prices))[number]
        scan = np.linspace(0, self.most_mw[number], steps + 1)
        enough = next(mw for mw in scan if self.excess(mw * unit).max() <= 0)
        too_few = max(enough - scan[1], 0.0)
        for _ in range(12):
            middle = (too_few + enough) / 2
            is_safe = self.excess(middle * unit).max() <= 0
            too_few, enough = (too_few, middle) if is_safe else (middle, enough)
        return self.prices[number] * enough

    def _minimised(self, objective, constraint):
        bounds = [(0, mw) for mw in self.most_mw]
        settings = {"method": "SLSQP", "options": {"eps": 1e-4, "ftol": 1e-6}}
        best = minimize(
            objective, 0 * self.most_mw, bounds=bounds, constraints=constraint, **settings
        )
        assert best.success, best.message
        return best.x
