"""Cases with portfolios, and brute force over their splits with plain pandapower."""

import copy
import itertools
import random
from collections import defaultdict

import numpy as np
import pandapower

from flexclear.contracts.flex.clearing import Commitment, PortfolioMember
from tests.support.cases import block, case
from tests.support.operated import CABLE, given, on_net


def members(portfolio, capacity_by_bus, **terms):
    return [
        PortfolioMember(portfolio=portfolio, bus=bus, capacity_mw=mw, **terms)
        for bus, mw in capacity_by_bus.items()
    ]


def pooled(name, mw, price, portfolio="pool", **terms):
    return block(name, mw, price, portfolio=portfolio, **terms)


def with_pool(schedule, blocks, capacity_by_bus, **fields):
    """On the two feeders of 10 MVA, bus 3 relieves the first, and bus 4 the second."""
    return given(case(schedule, blocks), portfolios=members("pool", capacity_by_bus), **fields)


def committed(mw, bus=3, period=19, **terms):
    return Commitment(period=period, bus=bus, p_mw=mw, **terms)


def random_feeder(seed, meshed=False):
    """Eight buses of 20 kV in a tree, loaded until a cable or a voltage is past its limit."""
    draw, net = random.Random(seed), pandapower.create_empty_network()
    pandapower.create_buses(net, 8, vn_kv=20)
    pandapower.create_ext_grid(net, 0, vm_pu=1.0)
    starts = [0, 1, *(draw.randrange(bus) for bus in range(3, 8))]
    lengths = [draw.uniform(1, 6) for _ in starts]
    pandapower.create_lines(net, starts, range(1, 8), lengths, CABLE)
    if meshed:
        pandapower.create_line(net, 2, 7, draw.uniform(3, 8), CABLE)
    loads = np.array([draw.uniform(0.5, 3) for _ in range(7)])
    pandapower.create_loads(net, range(1, 8), loads, loads / 4)
    for _ in range(4):
        pandapower.runpp(net, numba=False)
        stress = max(net.res_line.loading_percent.max() / 100, (1 - net.res_bus.vm_pu.min()) / 0.04)
        net.load[["p_mw", "q_mvar"]] *= (1.05 + seed % 3 / 25) / stress
    return net, draw


def random_case(seed, meshed=False, payback=False, **fields):
    """Two portfolios of three members each, and a dear plain block at every bus."""
    net, draw = random_feeder(seed, meshed)
    rows = [
        row
        for name in "ab"
        for row in members(
            name, {bus: round(draw.uniform(0.2, 2), 2) for bus in draw.sample(range(1, 8), 3)}
        )
    ]
    terms = {"payback": (0.8, 20, 21)} if payback else {}
    blocks = [pooled(name, 4, draw.randrange(20, 60), name, **terms) for name in "ab"]
    blocks += [block(f"at {bus}", 3, draw.randrange(90, 160), bus=bus) for bus in range(1, 8)]
    return net, on_net(net, blocks, {"min_vm_pu": 0.96}, portfolios=rows, **fields)


def vertices(capacity_by_bus, mw):
    """Fill the members in every order."""
    found = set()
    for order in itertools.permutations(capacity_by_bus):
        left, split = mw, {}
        for bus in order:
            split[bus] = min(capacity_by_bus[bus], left)
            left -= split[bus]
        assert left < 1e-6, "more is ordered than the members can deliver"
        found.add(tuple(sorted(split.items())))
    return [dict(split) for split in sorted(found)]


class BruteForce:
    """Runs every combination of the portfolios' vertices, on the net's own loads times a share."""

    def __init__(self, net, day, lines_out=()):
        self._net, self._day = copy.deepcopy(net), day
        self._net.line.loc[list(lines_out), "in_service"] = False
        pandapower.create_sgens(self._net, self._net.bus.index, p_mw=0.0)
        self._capacity = defaultdict(dict)
        for member in day.portfolios:
            self._capacity[member.portfolio][member.bus] = member.capacity_mw

    def worst_excess(self, moves, share=1.0):
        """`moves` are (bus or portfolio, MW injected). Return the points by limit."""
        net, limits, totals = self._net, self._day.limits, defaultdict(float)
        net.load["scaling"] = share
        for where, mw in moves:
            totals[where, mw > 0] += mw
        choices = [
            [
                {bus: np.sign(mw) * part for bus, part in split.items()}
                for split in vertices(self._capacity[where], abs(mw))
            ]
            if isinstance(where, str)
            else [{where: mw}]
            for (where, _), mw in totals.items()
        ]
        found = []
        for splits in itertools.product(*choices):
            net.sgen["p_mw"] = [sum(split.get(bus, 0) for split in splits) for bus in net.bus.index]
            pandapower.runpp(net, numba=False)
            vm_pu, loading = net.res_bus.vm_pu.to_numpy(), net.res_line.loading_percent.to_numpy()
            below, above = limits.min_vm_pu - vm_pu, vm_pu - limits.max_vm_pu
            found.append(np.r_[loading - limits.max_loading_percent, 100 * below, 100 * above])
        return np.nan_to_num(found, nan=-10).max(axis=0)


def moves_of(day, result, period):
    blocks = {bid.id: bid for bid in day.blocks}
    return [
        (bid.portfolio or bid.bus, sign * move.mw * (1 if bid.direction == "up" else -1))
        for sign, moves in ((1, result.activations), (-1, result.paybacks))
        for move in moves
        if move.period == period
        for bid in [blocks[move.block]]
    ]
