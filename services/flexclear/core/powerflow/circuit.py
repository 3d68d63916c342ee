"""A grid reduced to matrices, on pandapower's own admittances.

A node is an energised point of the circuit: buses joined by a closed switch are one node, and open
switches and three-winding transformers add nodes that are no bus. Powers are in MVA, and
admittances are scaled to match, so that `V conj(Y V)` is in MVA too.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from pandapower.pypower import idx_bus, idx_gen
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from flexclear.core.arrays import Complexes, Flags, Floats, Integers
from flexclear.core.grid.model import BRANCHES, Grid
from flexclear.core.grid.own_limits import rated_switches
from flexclear.core.grid.schedule import INJECTION_SIGN, Schedule
from flexclear.core.grid.switching import States, is_blackout
from flexclear.core.powerflow.branches import Branches, branches_of, rated_ends
from flexclear.core.powerflow.jacobian import Jacobian
from flexclear.core.powerflow.net import switched_net, unswitched_net
from flexclear.core.powerflow.runs import run_power_flow
from flexclear.core.powerflow.state import GridState
from flexclear.core.powerflow.tap_changers import TapChangers

DEAD = -1
"""This is the node of a bus that no infeed reaches."""


@dataclass(frozen=True)
class Circuit:
    branches: Branches
    bus_nodes: Integers
    infeeds: Integers
    free_angles: Integers
    """These are all nodes but the infeeds, and those that an outage has cut off."""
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
    branch_ends: Integers
    """Each branch has three rows of `end_currents`. One with two ends repeats a row."""
    taps: TapChangers | None = None
    mvar_limits: Floats | None = None
    """These are the least and the most Mvar of the generators at each node, if they are kept."""
    jacobians: dict[bytes, Jacobian] = field(default_factory=dict, repr=False)
    """The Jacobian's pattern by the nodes that hold a voltage. All tap positions share it."""

    @property
    def admittance(self) -> Any:
        """The matrix is sparse, with a row and a column for each node."""
        return self.branches.admittance

    @property
    def end_currents(self) -> Any:
        """This sparse matrix turns voltages into ends' currents, in percent of their ratings."""
        return self.branches.end_currents

    @property
    def node_count(self) -> int:
        return len(self.start_voltage)

    @property
    def has_controls(self) -> bool:
        """Whether a flow may take several runs, because taps move or reactive limits hold."""
        return self.taps is not None or self.mvar_limits is not None

    @cached_property
    def is_bus(self) -> Flags:
        return np.bincount(self.bus_nodes[self.bus_nodes != DEAD], minlength=self.node_count) > 0

    @cached_property
    def held(self) -> Integers:
        """These nodes are no infeed, and have a generator that holds their voltage."""
        is_held = np.zeros(self.node_count, bool)
        is_held[self.free_angles], is_held[self.free_magnitudes] = True, False
        return np.flatnonzero(is_held)

    @cached_property
    def free_parts(self) -> Complexes:
        """The real part is 1 where an angle is solved for, and the other where a magnitude is."""
        free = np.zeros(self.node_count, complex)
        free.real[self.free_angles], free.imag[self.free_magnitudes] = 1, 1
        return free

    @cached_property
    def start_dependence(self) -> Complexes:
        """Return the voltage dependence at the start. It is exact where a voltage is held."""
        return self.voltage_dependence(np.abs(self.start_voltage))

    @cached_property
    def jacobian(self) -> Jacobian:
        if (key := self.held.tobytes()) not in self.jacobians:
            order = self.branches.elimination
            free = self.free_angles, self.free_magnitudes
            self.jacobians[key] = Jacobian(order.pattern, *free, order.rank)
        return self.jacobians[key]

    def tap_changes(self, positions: Floats) -> Complexes:
        """Return by tap branch and flow what these positions add to the branch's admittances."""
        assert self.taps is not None
        stated = self.branches.admittances[self.taps.branches, None]
        is_live = stated.any(axis=(2, 3), keepdims=True)
        return np.asarray((self.taps.admittances(positions) - stated) * is_live)

    def with_taps_at(self, positions: Floats) -> "Circuit":
        """Return the circuit in which the taps stand at these positions, and no longer move."""
        assert self.taps is not None
        rows = self.taps.branches
        moved = self.branches.admittances[rows] + self.tap_changes(positions[:, None])[:, 0]
        return replace(self, branches=self.branches.changed(rows, moved), taps=None)

    def without(self, rows: Integers) -> "Circuit":
        """Take these branches out. Nodes that lose their supply stay, and are idle."""
        branches = self.branches.changed(rows, 0)
        joined = branches.nodes[branches.admittances[:, 0, 1] != 0].T
        graph = sparse.coo_matrix((np.ones(joined.shape[1]), joined), self.admittance.shape)
        island = connected_components(graph, directed=False)[1]
        is_fed = np.isin(island, island[self.infeeds])
        bus_nodes = np.where(
            (self.bus_nodes != DEAD) & is_fed[self.bus_nodes], self.bus_nodes, DEAD
        )
        if taps := self.taps:
            is_out = np.isin(np.arange(len(taps.bus)), taps.owners[np.isin(taps.branches, rows)])
            taps = taps.resting(is_out | (bus_nodes[taps.bus] == DEAD))
        return replace(
            self,
            branches=branches.changed(np.flatnonzero(~is_fed[branches.nodes[:, 0]]), 0),
            bus_nodes=bus_nodes,
            free_angles=self.free_angles[is_fed[self.free_angles]],
            free_magnitudes=self.free_magnitudes[is_fed[self.free_magnitudes]],
            taps=taps,
            jacobians=self.jacobians if is_fed.all() else {},
        )

    def blacked_out(self) -> "Circuit":
        """Return the circuit once it has lost all its infeeds."""
        dark = self.without(np.arange(len(self.branches.nodes)))
        return replace(dark, bus_nodes=np.full_like(self.bus_nodes, DEAD), taps=None)

    def beyond_mvar_limits(self, mvar: Floats) -> Integers:
        """Return 1 where these Mvar by held node and flow are too many, and -1 where too few."""
        assert self.mvar_limits is not None
        least, most = self.mvar_limits[:, self.held, None]
        return np.asarray((mvar > most).astype(np.intp) - (mvar < least))

    def letting_go(self, is_at_limit: Flags) -> "Circuit":
        """Return the circuit in which these of the held nodes no longer hold their voltage."""
        return replace(
            self, free_magnitudes=np.union1d(self.free_magnitudes, self.held[is_at_limit])
        )

    def at_mvar_limits(self, sides: Integers, generation: Floats) -> tuple[Floats, Complexes]:
        """Return the generation that still holds a voltage, and what those at a limit inject."""
        assert self.mvar_limits is not None
        nodes, injected = self.held[sides != 0], np.zeros(generation.shape, complex)
        mvar = self.mvar_limits[(sides[sides != 0] > 0) * 1, nodes]
        injected[nodes] = (generation[nodes].T + 1j * mvar).T
        return generation - injected.real, injected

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
    return CircuitBuilder(grid).circuit(())


class CircuitBuilder:
    """It makes the circuits of one grid, for any position of the switches."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self._unswitched = grid, unswitched_net(grid)
        self._positions = {name: grid.table(name).positions() for name in BRANCHES}
        self._taps: TapChangers | None = None

    def circuit(self, flags: States) -> Circuit:
        """Have pandapower build the circuit."""
        if is_blackout(self._grid, flags):
            return self.circuit(()).blacked_out()
        net = switched_net(self._grid, self._unswitched, flags)
        keeps_mvar_limits = bool(net.user_pf_options.pop("enforce_q_lims", False))
        for name in INJECTION_SIGN:
            net[name]["scaling"] = 0.0
        circuit = _circuit_of(net, rated_switches(self._grid), keeps_mvar_limits)
        if not (controllers := self._grid.tap_controllers):
            return circuit
        self._taps = taps = self._taps or TapChangers.of(self._grid, net)
        in_service = [
            net[given.element].in_service.iat[self._positions[given.element][given.index]]
            for given in controllers
        ]
        is_infeed = np.isin(taps.bus, net.ext_grid.bus[net.ext_grid.in_service])
        rests = ~np.array(in_service) | is_infeed | (circuit.bus_nodes[taps.bus] == DEAD)
        return replace(circuit, taps=taps.resting(rests))

    def is_outage(self, flags: States) -> bool:
        """Say whether these only take branches out, which `Circuit.without` does much faster."""
        return all(name in BRANCHES and not is_on for name, _, is_on in flags)

    def branch_rows(self, flags: States) -> Integers:
        """Return the rows that these branches have in pandapower's branch matrix."""
        lines, trafos, with_three = (len(self._positions[name]) for name in BRANCHES)
        windings = [lines + trafos + winding * with_three for winding in range(3)]
        firsts = {"line": [0], "trafo": [lines], "trafo3w": windings}
        rows = [
            first + self._positions[name][index]
            for name, index, _ in flags
            for first in firsts[name]
        ]
        return np.array(rows, np.intp)


def _circuit_of(net: Any, switches: list[int], keeps_mvar_limits: bool) -> Circuit:
    converged = run_power_flow(net)
    case = net._ppc
    # pandapower sorts energised nodes first.
    nodes = case["bus"][case["bus"][:, idx_bus.BUS_TYPE] != idx_bus.NONE]
    generators = case["gen"][case["internal"]["gen_is"]]
    sites = generators[:, idx_gen.GEN_BUS].astype(np.intp)
    controlled = np.isin(np.arange(len(nodes)), sites) & (nodes[:, idx_bus.BUS_TYPE] != idx_bus.PQ)
    infeed = controlled & (nodes[:, idx_bus.BUS_TYPE] == idx_bus.REF)
    magnitude = nodes[:, idx_bus.VM].copy() if converged else np.ones(len(nodes))
    magnitude[sites] = generators[:, idx_gen.VG]
    angle = np.where(converged | infeed, np.deg2rad(nodes[:, idx_bus.VA]), 0.0)
    bus_nodes = net._pd2ppc_lookups["bus"][: len(net.bus)]
    ends, branch_ends = rated_ends(net, switches)

    def by_node(column: int) -> Floats:
        return np.bincount(sites, generators[:, column], len(nodes)).astype(float)

    return Circuit(
        branches=branches_of(case, nodes, ends),
        bus_nodes=np.where((bus_nodes >= 0) & (bus_nodes < len(nodes)), bus_nodes, DEAD),
        infeeds=np.flatnonzero(infeed),
        free_angles=np.flatnonzero(~infeed),
        free_magnitudes=np.flatnonzero(~controlled),
        start_voltage=np.asarray(magnitude * np.exp(1j * angle)),
        fixed_generation=by_node(idx_gen.PG),
        fixed_injection=-(nodes[:, idx_bus.PD] + 1j * nodes[:, idx_bus.QD]),
        current_share=nodes[:, idx_bus.CID_P] + 1j * nodes[:, idx_bus.CID_Q],
        impedance_share=nodes[:, idx_bus.CZD_P] + 1j * nodes[:, idx_bus.CZD_Q],
        branch_ends=branch_ends,
        mvar_limits=np.array([by_node(idx_gen.QMIN), by_node(idx_gen.QMAX)])
        if keeps_mvar_limits
        else None,
    )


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
        if name == "sgen" and grid.options.get("enforce_q_lims"):
            least, most = (
                np.array(table.column(end), float) for end in ("min_q_mvar", "max_q_mvar")
            )
            powers.imag = np.fmin(np.fmax(powers.imag, least), most)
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
