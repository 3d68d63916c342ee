"""A circuit's branches as small admittance matrices, of which a tap or an outage changes few."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from pandapower.pypower import idx_brch, idx_bus
from pandapower.pypower.makeYbus import branch_vectors
from scipy import sparse

from flexclear.core.arrays import Complexes, Floats, Integers
from flexclear.core.errors import InputError
from flexclear.core.powerflow.elimination import Elimination


@dataclass(frozen=True)
class Ends:
    """The ends of branches whose current is limited. A side is 0 for from, and 1 for to."""

    branch: Integers
    side: Integers
    percent_per_mva: Floats
    """This turns a current, in MVA at nominal voltage, into percent of its rating."""

    def of_branches(self, rows: Integers) -> tuple[Integers, Integers]:
        """Return the ends that these branches have, and each one's place among the branches."""
        ends, order = np.flatnonzero(np.isin(self.branch, rows)), np.argsort(rows)
        return ends, order[np.searchsorted(rows, self.branch[ends], sorter=order)]


@dataclass(frozen=True)
class Branches:
    """The rows are those of pandapower's branch matrix. One that is not energised has zeros."""

    nodes: Integers
    """Each branch has a from node and a to node."""
    admittances: Complexes
    """Each branch has two by two, which turn the voltages at its nodes into currents."""
    shunts: Complexes
    """These are the admittances from each node to earth."""
    ends: Ends
    elimination: Elimination
    """Its pattern has the cells of the circuit's admittance matrix, which never change."""
    cells: Integers
    """This says to which of those cells each of the admittances adds, and then each shunt."""

    @classmethod
    def of(cls, nodes: Integers, admittances: Complexes, shunts: Complexes, ends: Ends) -> Self:
        count, diagonal = len(shunts), np.arange(len(shunts)) * (len(shunts) + 1)
        places = np.append(nodes[:, :, None] * count + nodes[:, None, :], diagonal)
        distinct, cells = np.unique(places, return_inverse=True)
        pattern = sparse.csr_matrix(
            (np.ones(len(distinct)), np.divmod(distinct, count)), (count, count)
        )
        return cls(nodes, admittances, shunts, ends, Elimination(pattern), cells)

    def changed(self, rows: Integers, admittances: Complexes | complex) -> Self:
        every = self.admittances.copy()
        every[rows] = admittances
        return replace(self, admittances=every)

    @cached_property
    def admittance(self) -> Any:
        terms, pattern = np.append(self.admittances, self.shunts), self.elimination.pattern
        values = np.bincount(self.cells, terms.real) + 1j * np.bincount(self.cells, terms.imag)
        return sparse.csr_matrix((values, pattern.indices, pattern.indptr), pattern.shape)

    @property
    def end_nodes(self) -> Integers:
        return self.nodes[self.ends.branch]

    @property
    def end_admittances(self) -> Complexes:
        """These turn the voltages at `end_nodes` into each end's current, in percent."""
        ends = self.ends
        return np.asarray(ends.percent_per_mva[:, None] * self.admittances[ends.branch, ends.side])

    @cached_property
    def end_currents(self) -> Any:
        count = len(self.ends.branch)
        rows = self.end_admittances.ravel(), self.end_nodes.ravel(), 2 * np.arange(count + 1)
        return sparse.csr_matrix(rows, (count, len(self.shunts)))


def admittances_of(rows: Any, base_mva: float) -> Complexes:
    """Return the two by two admittances of these rows of pandapower's branch matrix."""
    to_to, from_from, from_to, to_from = branch_vectors(rows, len(rows))
    by_end = np.array([[from_from, from_to], [to_from, to_to]])
    return np.ascontiguousarray(base_mva * by_end.transpose(2, 0, 1))


def branches_of(case: dict[str, Any], nodes: Any, ends: Ends) -> Branches:
    """Take the branches from pandapower's case, whose energised `nodes` come first."""
    rows, is_live = case["branch"], case["internal"]["branch_is"]
    admittances = np.zeros((len(rows), 2, 2), complex)
    admittances[is_live] = admittances_of(rows[is_live], case["baseMVA"])
    shunts = nodes[:, idx_bus.GS] + 1j * nodes[:, idx_bus.BS]
    if not (np.isfinite(admittances).all() and np.isfinite(shunts).all()):
        raise InputError("a branch or shunt of the grid has a parameter that is missing or zero")
    return Branches.of(_end_nodes(case) * is_live[:, None], admittances, shunts, ends)


def rated_ends(net: Any, switches: list[int]) -> tuple[Ends, Integers]:
    """Return the ends that have a rating, and which three of them each branch and switch has."""
    case, spans = net._ppc, net._pd2ppc_lookups["branch"]
    line, trafo, trafo3w = net.line, net.trafo, net.trafo3w
    line_ka = line.max_i_ka * line.df * line.parallel
    trafo_mva = trafo.sn_mva * trafo.df * trafo.parallel / np.sqrt(3)

    def rows(name: str, winding: int = 0) -> Integers:
        count = len(net[name])
        return np.asarray(spans.get(name, (0, 0))[0] + winding * count + np.arange(count))

    def winding_ka(side: str) -> Any:
        return trafo3w[f"sn_{side}_mva"] / trafo3w[f"vn_{side}_kv"] / np.sqrt(3)

    # An end is its branch, its side and its rated kA. A three-winding transformer is three branches
    # to its star point.
    by_table: list[list[tuple[Any, Any, Any]]] = [
        [(rows("line"), 0, line_ka), (rows("line"), 1, line_ka)],
        [
            (rows("trafo"), 0, trafo_mva / trafo.vn_hv_kv),
            (rows("trafo"), 1, trafo_mva / trafo.vn_lv_kv),
        ],
        [
            (rows("trafo3w", at), min(at, 1), winding_ka(side))
            for at, side in enumerate(("hv", "mv", "lv"))
        ],
        *([_switch_ends(net, switches)] if switches else []),
    ]
    columns, triples, count = [], [], 0
    for ends in by_table:
        size = len(ends[0][0])
        columns += [
            np.broadcast_arrays(branch, side, np.asarray(ka, float)) for branch, side, ka in ends
        ]
        triples.append(
            count + np.arange(size)[:, None] + size * np.minimum(range(3), len(ends) - 1)
        )
        count += size * len(ends)
    branch, side, ka = map(np.concatenate, zip(*columns, strict=True))
    base_kv = case["bus"][_end_nodes(case)[branch, side], idx_bus.BASE_KV]
    percent_per_mva = 100 / np.sqrt(3) / base_kv / np.where(ka > 0, ka, np.inf)
    return Ends(branch, side, percent_per_mva), np.concatenate(triples)


def _switch_ends(net: Any, positions: list[int]) -> list[tuple[Any, Any, Any]]:
    """A switch carries its transformer's current at its own side, or else the larger of two."""
    spans, switches = net._pd2ppc_lookups["branch"], net.switch.iloc[positions]
    kind, element = switches.et.to_numpy(), switches.element.to_numpy(np.intp)
    is_branch = np.asarray(net.get("_impedance_bb_switches", np.zeros(len(net.switch))), bool)
    first = {name: spans.get(name, (0, 0))[0] for name in ("line", "trafo", "switch")}
    carries = switches.closed.to_numpy(bool) & ((kind != "b") | is_branch[positions])
    rows = [first["line"] + element, first["trafo"] + element]
    branch = np.select(
        [kind == "l", kind == "t"], rows, first["switch"] + is_branch.cumsum()[positions] - 1
    )
    is_low_side = np.zeros(len(positions), bool)
    is_low_side[kind == "t"] = (
        net.trafo.lv_bus.to_numpy()[element[kind == "t"]] == switches.bus[kind == "t"]
    )
    ka = np.where(carries, switches.in_ka.to_numpy(float), np.inf)
    return [(branch * carries, np.where(kind == "t", is_low_side, side), ka) for side in (0, 1)]


def _end_nodes(case: dict[str, Any]) -> Integers:
    return np.asarray(case["branch"][:, [idx_brch.F_BUS, idx_brch.T_BUS]].real.astype(np.intp))
