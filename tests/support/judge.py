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
    pandapower.runpp(net, numba=False, init_vm_pu=1.0)
    loadings = np.concatenate([net.res_line.loading_percent, net.res_trafo.loading_percent])
    return loadings, net.res_bus.vm_pu.to_numpy()


def least_cost(net, blocks, limits):
    """Of blocks without payback in one hour, by sequential quadratic programming on runpp."""
    signs = np.array([1 if block.direction == "up" else -1 for block in blocks])
    prices = np.array([block.price_per_mwh for block in blocks])
    net = copy.deepcopy(net)
    added = pandapower.create_sgens(net, [block.bus for block in blocks], p_mw=0.0)

    def headroom(mw):
        net.sgen.loc[added, "p_mw"] = signs * mw
        loadings, voltages = _solved(net)
        margins = [(limits.max_loading_percent - loadings) / 100]
        return 10 * np.concatenate(
            [*margins, voltages - limits.min_vm_pu, limits.max_vm_pu - voltages]
        )

    best = minimize(
        lambda mw: prices @ mw / prices.max(),
        np.zeros(len(blocks)),
        jac=lambda _: prices / prices.max(),
        bounds=[(0, block.quantity_mw) for block in blocks],
        constraints={"type": "ineq", "fun": headroom},
        method="SLSQP",
        options={"eps": 1e-4, "ftol": 1e-6},
    )
    assert best.success, best.message
    return prices @ best.x
