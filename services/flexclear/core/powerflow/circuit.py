"""A grid reduced to matrices, on pandapower's own admittances.

A node is an energised point of the circuit: buses joined by a closed switch are one node, and open
switches and three-winding transformers add nodes that are no bus. Powers are in MVA, and
admittances are scaled to match, so that `V conj(Y V)` is in MVA too.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pandapower.pypower import idx_brch, idx_bus, idx_gen
from pandapower.pypower.makeYbus import makeYbus
from scipy import sparse

from flexclear.core.arrays import Complexes, Flags, Floats, Integers
from flexclear.core.errors import InputError
from flexclear.core.grid.model import Grid
from flexclear.core.grid.schedule import INJECTION_SIGN, Schedule
from flexclear.core.powerflow.jacobian import Jacobian
from flexclear.core.powerflow.net import build_net
from flexclear.core.powerflow.runs import run_power_flow
from flexclear.core.powerflow.state import GridState

DEAD = -1
"""This is the node of a bus that no infeed reaches."""


@dataclass(frozen=True)
class Circuit:
    admittance: Any
    """The matrix is sparse, with a row and a column for each node."""
    bus_nodes: Integers
    free_angles: Integers
    """These are all nodes but the infeeds."""
    free_magnitudes: Integers
    """These are all nodes that do not hold their voltage."""
    start_voltage: Complexes
    fixed_generation: Floats
    """These are the MW of voltage-controlled sources that no schedule moves."""
    fixed_injection: Complexes
    """These are the MVA of other loads and sources that no schedule moves."""
    current_share: Complexes
    impedance_share: Complexes
    """The two shares are of each node's P (real part) and Q (imaginary part)."""
    end_currents: Any
    """This sparse matrix turns voltages into branch ends' currents, in percent of their ratings."""
    branch_ends: Integers
    """Each branch has three rows of `end_currents`. One with two ends repeats a row."""

    @property
    def node_count(self) -> int:
        return len(self.start_voltage)

    @cached_property
    def is_bus(self) -> Flags:
        return np.isin(np.arange(self.node_count), self.bus_nodes)

    @cached_property
    def start_dependence(self) -> Complexes:
        """Return the voltage dependence at the start. It is exact where a voltage is held."""
        return self.voltage_dependence(np.abs(self.start_voltage))

    @cached_property
    def jacobian(self) -> Jacobian:
        return Jacobian(self.admittance, self.free_angles, self.free_magnitudes)

    def voltage_dependence(self, magnitude: Floats) -> Complexes:
        """Return the factor on each node's P and Q at this voltage."""
        current, impedance = self.current_share, self.impedance_share
        return np.asarray(1 + 1j + current * (magnitude - 1) + impedance * (magnitude**2 - 1))

    def state(self, voltage: Complexes) -> GridState:
        vm_pu = np.where(self.bus_nodes == DEAD, np.nan, np.abs(voltage)[self.bus_nodes])
        currents = np.abs(self.end_currents @ voltage)
        return GridState(vm_pu, np.maximum.reduce([currents[end] for end in self.branch_ends.T]))


@dataclass(frozen=True)
class Injections:
    """These are a schedule's powers, by period and node."""

    generation: Floats
    """These are the MW of voltage-controlled generators."""
    injection: Complexes
    """This is all other power, which pandapower lets follow the node's voltage dependence."""


def build_circuit(grid: Grid) -> Circuit:
    net = build_net(grid)
    for name in INJECTION_SIGN:
        net[name]["scaling"] = 0.0
    converged = run_power_flow(net)
    case = net._ppc
    # pandapower sorts energised nodes first.
    nodes = case["bus"][case["bus"][:, idx_bus.BUS_TYPE] != idx_bus.NONE]
    live = case["internal"]["branch_is"]
    admittance, from_ends, to_ends = makeYbus(case["baseMVA"], nodes, case["branch"][live])
    if not np.isfinite(admittance.data).all():
        raise InputError("a branch or shunt of the grid has a parameter that is missing or zero")
    generators = case["gen"][case["internal"]["gen_is"]]
    sites = generators[:, idx_gen.GEN_BUS].astype(np.intp)
    controlled = np.isin(np.arange(len(nodes)), sites) & (nodes[:, idx_bus.BUS_TYPE] != idx_bus.PQ)
    infeed = controlled & (nodes[:, idx_bus.BUS_TYPE] == idx_bus.REF)
    magnitude = nodes[:, idx_bus.VM].copy() if converged else np.ones(len(nodes))
    magnitude[sites] = generators[:, idx_gen.VG]
    angle = np.where(converged | infeed, np.deg2rad(nodes[:, idx_bus.VA]), 0.0)
    bus_nodes = net._pd2ppc_lookups["bus"][: len(net.bus)]
    branch_ends, scale = _branch_ends(net)
    every_branch = sparse.eye(len(live), format="csr")[:, live]
    end_currents = sparse.vstack([every_branch @ from_ends, every_branch @ to_ends])
    return Circuit(
        admittance=sparse.csr_matrix(admittance * case["baseMVA"]),
        bus_nodes=np.where((bus_nodes >= 0) & (bus_nodes < len(nodes)), bus_nodes, DEAD),
        free_angles=np.flatnonzero(~infeed),
        free_magnitudes=np.flatnonzero(~controlled),
        start_voltage=np.asarray(magnitude * np.exp(1j * angle)),
        fixed_generation=np.bincount(sites, generators[:, idx_gen.PG], len(nodes)).astype(float),
        fixed_injection=-(nodes[:, idx_bus.PD] + 1j * nodes[:, idx_bus.QD]),
        current_share=nodes[:, idx_bus.CID_P] + 1j * nodes[:, idx_bus.CID_Q],
        impedance_share=nodes[:, idx_bus.CZD_P] + 1j * nodes[:, idx_bus.CZD_Q],
        end_currents=sparse.csr_matrix(sparse.diags(scale) @ end_currents),
        branch_ends=branch_ends,
    )


def _branch_ends(net: Any) -> tuple[Integers, Floats]:
    """Return each branch's ends, and each end's factor from per-unit current to percent."""
    case, spans = net._ppc, net._pd2ppc_lookups["branch"]
    count = len(case["branch"])
    line, trafo, trafo3w = net.line, net.trafo, net.trafo3w
    line_ka = line.max_i_ka * line.df * line.parallel
    trafo_mva = trafo.sn_mva * trafo.df * trafo.parallel / np.sqrt(3)

    def winding_ka(side: str) -> Any:
        return trafo3w[f"sn_{side}_mva"] / trafo3w[f"vn_{side}_kv"] / np.sqrt(3)

    # An end is (offset from the branch's row, rated kA). To ends follow all from ends, and a
    # three-winding transformer is three branches to its star point.
    ends = {
        "line": [(0, line_ka), (count, line_ka), (count, line_ka)],
        "trafo": [(0, trafo_mva / trafo.vn_hv_kv), *[(count, trafo_mva / trafo.vn_lv_kv)] * 2],
        "trafo3w": [
            (0, winding_ka("hv")),
            (count + len(trafo3w), winding_ka("mv")),
            (count + 2 * len(trafo3w), winding_ka("lv")),
        ],
    }
    rated_ka, rows = np.full(2 * count, np.inf), []
    for name, triple in ends.items():
        branches = spans.get(name, (0, 0))[0] + np.arange(len(net[name]))
        rows.append(np.column_stack([branches + offset for offset, _ in triple]))
        for offset, ka in triple:
            rated_ka[branches + offset] = np.where(ka > 0, ka, np.inf)
    end_nodes = case["branch"][:, [idx_brch.F_BUS, idx_brch.T_BUS]].real.T.ravel().astype(np.intp)
    base_ka = case["baseMVA"] / np.sqrt(3) / case["bus"][end_nodes, idx_bus.BASE_KV]
    return np.concatenate(rows), 100 * base_ka / rated_ka


def element_powers(grid: Grid, schedule: Schedule, periods: int) -> dict[str, Complexes]:
    """Return by table the MVA of each row in each period, whether or not it is in service."""
    codes = {name: code for code, name in enumerate(INJECTION_SIGN)}
    tables = np.array([codes[name] for name in schedule.element], np.intp)
    period, index = np.array(schedule.period, np.intp), np.array(schedule.index, np.intp)
    p_listed, q_listed = np.array(schedule.p_mw, float), np.array(schedule.q_mvar, float)
    by_table: dict[str, Complexes] = {}
    for name, code in codes.items():
        table, listed = grid.table(name), tables == code
        p_mw, q_mvar, scaling = (
            np.array(table.column(column, 0.0), float) for column in ("p_mw", "q_mvar", "scaling")
        )
        powers = np.tile((p_mw + 1j * np.nan_to_num(q_mvar)) * scaling, (periods, 1))
        order = np.argsort(table.rows)
        cells = period[listed] - 1, order[np.searchsorted(table.rows, index[listed], sorter=order)]
        q_mvar = np.where(np.isnan(q_listed[listed]), powers[cells].imag, q_listed[listed])
        powers[cells] = p_listed[listed] + 1j * q_mvar
        by_table[name] = powers
    return by_table


def element_nodes(grid: Grid, circuit: Circuit, name: str) -> Any:
    """Return a sparse matrix by node and row, with 1 where the element is on and energised."""
    buses, table = grid.table("bus").positions(), grid.table(name)
    nodes = circuit.bus_nodes[[buses[bus] for bus in table.column("bus")]]
    rows = np.flatnonzero((nodes != DEAD) & np.array(table.column("in_service"), bool))
    shape = (circuit.node_count, len(nodes))
    return sparse.csr_matrix((np.ones(len(rows)), (nodes[rows], rows)), shape)


def schedule_injections(
    grid: Grid, circuit: Circuit, powers: Mapping[Any, Complexes]
) -> Injections:
    """Add up by node the powers that `element_powers` gives."""
    injected = {
        name: sign * (element_nodes(grid, circuit, name) @ powers[name].T).T
        for name, sign in INJECTION_SIGN.items()
    }
    generation = circuit.fixed_generation + injected.pop("gen").real
    return Injections(generation, circuit.fixed_injection + sum(injected.values()))
