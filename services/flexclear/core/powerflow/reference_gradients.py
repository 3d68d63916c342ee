"""How pandapower's solution moves with an injection, from its own matrices and derivatives."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pandapower.pypower import idx_brch, idx_bus
from pandapower.pypower.dSbus_dV import dSbus_dV
from scipy import sparse
from scipy.sparse.linalg import splu

from flexclear.core.arrays import Complexes, Floats, Integers

# SuperLU's settings for a matrix that is very sparse and symmetric in its pattern.
_FOR_GRIDS = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 0.01,
    "relax": 1,
    "panel_size": 1,
    "options": {"SymmetricMode": True},
}


@dataclass(frozen=True)
class Matrices:
    """`runpp` built these for one state of the switches, by its own nodes and in per unit."""

    base_mva: float
    admittance: Any
    end_currents: Any
    """The sparse rows are every energised branch's first end, and then its second."""
    ends: Integers
    """Each line or transformer of the grid has three rows of `end_currents`."""
    end_weights: Floats
    """These weigh the currents of `ends` so that they rank by loading. A dead end has zero."""
    bus_nodes: Integers
    """A bus that is not energised has a node beyond the last."""
    free_angles: Integers
    free_magnitudes: Integers
    current_share: Complexes
    impedance_share: Complexes
    """The two shares are of each node's P (real part) and Q (imaginary part)."""

    @classmethod
    def of_last_run(cls, net: Any, switches: Sequence[int] = ()) -> "Matrices":
        """`switches` holds the positions of the rated switches, which count as branches."""
        solved = net._ppc["internal"]
        nodes, follows = solved["bus"], net._options["voltage_depend_loads"]
        ends, end_weights = _ends(net)
        if switches:
            of_switches = _switch_ends(net, switches, ends, end_weights)
            ends, end_weights = np.r_[ends, of_switches[0]], np.r_[end_weights, of_switches[1]]
        return cls(
            base_mva=solved["baseMVA"],
            admittance=sparse.csr_matrix(solved["Ybus"]),
            end_currents=sparse.vstack([solved["Yf"], solved["Yt"]], format="csr"),
            ends=ends,
            end_weights=end_weights,
            bus_nodes=net._pd2ppc_lookups["bus"][net.bus.index],
            free_angles=np.r_[solved["pv"], solved["pq"]],
            free_magnitudes=solved["pq"].copy(),
            current_share=follows * (nodes[:, idx_bus.CID_P] + 1j * nodes[:, idx_bus.CID_Q]),
            impedance_share=follows * (nodes[:, idx_bus.CZD_P] + 1j * nodes[:, idx_bus.CZD_Q]),
        )


class RegulatingTap(NamedTuple):
    """A continuous tap that keeps the voltage of a bus, both as the net numbers them."""

    table: str
    position: int
    bus: int


@dataclass(frozen=True)
class Regulation:
    """The arrays have a column for each node whose voltage is kept. Its taps move together."""

    nodes: Integers
    end_currents: Complexes
    power: Complexes
    """Both say how the ends' currents and the nodes' powers grow with the taps' ratio."""


@dataclass(frozen=True)
class Solution:
    matrices: Matrices
    voltage: Complexes
    demand: Complexes
    """The demand is by node, in MVA at nominal voltage."""
    regulation: Regulation | None = None

    @classmethod
    def of_last_run(
        cls, net: Any, matrices: Matrices, taps: Sequence[RegulatingTap] = ()
    ) -> "Solution":
        solved = net._ppc["internal"]
        demand = solved["bus"][:, idx_bus.PD] + 1j * solved["bus"][:, idx_bus.QD]
        return cls(matrices, solved["V"].copy(), demand, _regulation(net, matrices, taps))

    def growth(self, branches: Integers, buses: Integers) -> Complexes:
        """Return how these branches' loadings, then these buses' voltages, grow with injections.

        Each bus of the grid has the share by which the quantity grows for each MW (real part) or
        Mvar (imaginary part) injected there. All lists hold positions.
        """
        grid, voltage = self.matrices, self.voltage
        count, magnitude = len(voltage), np.abs(voltage)
        currents = np.abs(grid.end_currents @ voltage)[grid.ends[branches]]
        governing = grid.ends[branches, (currents * grid.end_weights[branches]).argmax(axis=1)]
        kept = self.regulation.nodes if self.regulation else np.zeros(0, np.intp)
        at_buses = sparse.eye(count, format="csr")[np.r_[grid.bus_nodes[buses], kept]]
        probes = sparse.vstack([grid.end_currents[governing], at_buses], format="csr")
        values = probes @ voltage
        # The size of a quantity w V grows by the share Re(w dV / w V).
        inverse = np.divide(1, values, np.zeros_like(values), where=np.abs(values) > 1e-12)
        terms = sparse.diags(inverse) @ probes @ sparse.diags(voltage)
        by_magnitude = (terms.real @ sparse.diags(1 / magnitude))[:, grid.free_magnitudes]
        by_state = sparse.hstack([-terms.imag[:, grid.free_angles], by_magnitude])
        growth = np.zeros((len(values), count + 1), complex)
        if len(values) and len(grid.free_angles):
            factors = splu(self._jacobian().T.tocsc(), **_FOR_GRIDS)
            adjoint = factors.solve(by_state.toarray().T).T
            if regulation := self.regulation:
                power = regulation.power
                by_taps = (
                    -adjoint @ np.r_[power.real[grid.free_angles], power.imag[grid.free_magnitudes]]
                )
                directly = inverse[: len(branches), None] * regulation.end_currents[governing]
                by_taps[: len(branches)] += directly.real
                # The taps move so far that the last quantities, the kept voltages, stay.
                undoing = np.linalg.pinv(by_taps[-len(kept) :], rcond=1e-9)
                adjoint -= by_taps @ undoing @ adjoint[-len(kept) :]
            adjoint /= grid.base_mva
            scale = 1 + 1j + grid.current_share * (magnitude - 1)
            scale += grid.impedance_share * (magnitude**2 - 1)
            per_mw, per_mvar = np.split(adjoint, [len(grid.free_angles)], axis=1)
            growth.real[:, grid.free_angles] = per_mw * scale.real[grid.free_angles]
            growth.imag[:, grid.free_magnitudes] = per_mvar * scale.imag[grid.free_magnitudes]
        is_live = (grid.bus_nodes >= 0) & (grid.bus_nodes < count)
        return growth[: len(values) - len(kept), np.where(is_live, grid.bus_nodes, count)]

    def _jacobian(self) -> Any:
        """Return the mismatches' Jacobian. `runpp`'s leaves out how loads follow their voltage."""
        grid = self.matrices
        angles, magnitudes = grid.free_angles, grid.free_magnitudes
        by_magnitude, by_angle = dSbus_dV(grid.admittance, self.voltage)
        slope = grid.current_share + 2 * grid.impedance_share * np.abs(self.voltage)
        drift = self.demand.real * slope.real + 1j * self.demand.imag * slope.imag
        by_magnitude = by_magnitude + sparse.diags(drift / grid.base_mva)
        by_state = sparse.hstack([by_angle[:, angles], by_magnitude[:, magnitudes]], format="csr")
        return sparse.vstack([by_state[angles].real, by_state[magnitudes].imag], format="csr")


def _ends(net: Any) -> tuple[Integers, Floats]:
    case, spans = net._ppc, net._pd2ppc_lookups["branch"]
    is_live = case["internal"]["branch_is"]
    row_if_live, live_count = np.cumsum(is_live) - 1, int(is_live.sum())
    trafo, trafo3w = net.trafo, net.trafo3w
    windings = [trafo3w[f"vn_{side}_kv"] / trafo3w[f"sn_{side}_mva"] for side in ("hv", "mv", "lv")]
    # For each end: which of the element's branches it is on, which side, and what weighs its kA.
    layouts = {
        "line": [(0, 0, 1.0), (0, 1, 1.0), (0, 1, 1.0)],
        "trafo": [(0, 0, trafo.vn_hv_kv), (0, 1, trafo.vn_lv_kv), (0, 1, trafo.vn_lv_kv)],
        "trafo3w": [(0, 0, windings[0]), (1, 1, windings[1]), (2, 1, windings[2])],
    }
    ends, weights = [], []
    for name, layout in layouts.items():
        first, size = spans.get(name, (0, 0))[0], len(net[name])
        rows, by_kv = np.zeros((size, 3), np.intp), np.zeros((size, 3))
        for at, (part, side, weight) in enumerate(layout):
            branches = first + part * size + np.arange(size)
            nodes = case["branch"][branches, (idx_brch.F_BUS, idx_brch.T_BUS)[side]].real
            base_kv = case["bus"][nodes.astype(np.intp), idx_bus.BASE_KV]
            rows[:, at] = (row_if_live[branches] + side * live_count) * is_live[branches]
            by_kv[:, at] = np.asarray(weight, float) / base_kv * is_live[branches]
        ends.append(rows)
        weights.append(by_kv)
    return np.concatenate(ends), np.concatenate(weights)


def _switch_ends(
    net: Any, switches: Sequence[int], ends: Integers, weights: Floats
) -> tuple[Integers, Floats]:
    """A switch has its line's current, its transformer's at its side, or that of its own branch."""
    is_live = net._ppc["internal"]["branch_is"]
    rows, by_kv = np.zeros((len(switches), 3), np.intp), np.zeros((len(switches), 3))
    for at, position in enumerate(switches):
        switch = net.switch.iloc[position]
        if switch.closed and switch.et == "l":
            rows[at], by_kv[at] = ends[switch.element], weights[switch.element]
        elif switch.closed and switch.et == "t":
            side = int(switch.bus == net.trafo.lv_bus.iat[switch.element])
            rows[at], by_kv[at] = ends[len(net.line) + switch.element, side], 1.0
        elif switch.closed and (is_branch := np.asarray(net._impedance_bb_switches))[position]:
            branch = net._pd2ppc_lookups["branch"]["switch"][0] + is_branch[:position].sum()
            rows[at], by_kv[at] = is_live[:branch].sum() * is_live[branch], 1.0
    return rows, by_kv


def _regulation(net: Any, matrices: Matrices, taps: Sequence[RegulatingTap]) -> Regulation | None:
    """Treat each tap as an ideal transformer at one end of its branch."""
    if not taps:
        return None
    solved, spans = net._ppc["internal"], net._pd2ppc_lookups["branch"]
    voltage, is_live = solved["V"], solved["branch_is"]
    end_nodes = solved["branch"][:, [idx_brch.F_BUS, idx_brch.T_BUS]].real.astype(np.intp).T.ravel()
    kept, column_of = np.unique(
        net._pd2ppc_lookups["bus"][[tap.bus for tap in taps]], return_inverse=True
    )
    currents = np.zeros((len(end_nodes), len(kept)), complex)
    for tap, column in zip(taps, column_of, strict=True):
        row = net[tap.table].iloc[tap.position]
        winding = ("hv", "mv", "lv").index(row.tap_side) if tap.table == "trafo3w" else 0
        side = int(row.tap_side != "hv") ^ int(row.get("tap_at_star_point") in (True,))
        branch = spans[tap.table][0] + winding * len(net[tap.table]) + tap.position
        both = is_live[:branch].sum() + np.array([0, len(end_nodes) // 2])
        turn = np.exp(1j * np.deg2rad(np.nan_to_num(np.array(row.tap_step_degree, float))))
        ratio = 1 + turn * (row.tap_pos - row.tap_neutral) * row.tap_step_percent / 100
        growth, node = (-1) ** side * turn / ratio, end_nodes[both[side]]
        admittances = matrices.end_currents[both]
        currents[both, column] -= growth * admittances[:, node].toarray()[:, 0] * voltage[node]
        currents[both[side], column] -= growth.conjugate() * (admittances @ voltage)[side]
    power = np.zeros((len(voltage), len(kept)), complex)
    np.add.at(power, end_nodes, voltage[end_nodes, None] * currents.conj())
    return Regulation(kept, currents, power)
