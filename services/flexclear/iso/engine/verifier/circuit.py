"""The DC network of a case, read and solved without the optimiser's wiring."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from flexclear.contracts.iso.system import BASE_MVA, Line
from flexclear.core.arrays import Flags, Floats, Integers
from flexclear.iso.engine.verifier.terms import Terms


class Circuit:
    """Buses that a closed switch joins are one node. Arrays run over the lines."""

    def __init__(self, terms: Terms) -> None:
        places, lines = _places_and_lines(terms)
        line_ends = [end for line in lines for end in (line.from_bus, line.to_bus)]
        known, nodes = np.unique([*places, *line_ends], return_inverse=True)
        self.node_count, self.line_ids = len(known), [line.id for line in lines]
        self.bus_nodes: Integers = nodes[: len(places)]
        signs, rows = np.resize([1.0, -1.0], len(line_ends)), np.arange(len(line_ends)) // 2
        shape = len(lines), self.node_count
        self.incidence = sparse.csr_array((signs, (rows, nodes[len(places) :])), shape)

        def column(field: str, missing: Floats | float = np.inf) -> Floats:
            given = np.array([getattr(line, field) for line in lines], float)
            return np.where(np.isnan(given), missing, given)

        self._mw_per_radian = BASE_MVA / column("reactance_pu")
        self._shift = np.radians(column("shift_degrees"))
        angles = np.radians([column("min_angle_degrees", -np.inf), column("max_angle_degrees")])
        at_angles, capacity = (angles - self._shift) * self._mw_per_radian, column("capacity_mw")
        self.least_mw = np.maximum(at_angles.min(axis=0), -capacity)
        self.most_mw = np.minimum(at_angles.max(axis=0), capacity)
        self.emergency_mw = column("emergency_mw", capacity)
        self._all_lines = np.ones(len(lines), bool)
        self.islands = self._islands(self._all_lines)

    @cached_property
    def is_bridge(self) -> Flags:
        """Whether a line's outage splits an island."""
        lines = np.arange(len(self.line_ids))
        counts = np.array([self._islands(lines != line).max() for line in lines], int)
        return np.asarray(counts > self.islands.max())

    def flows(self, injections: Floats, outage: int | None = None) -> Floats:
        """Return a column of flows for each column of injections by node."""
        is_live = self._all_lines if outage is None else np.arange(len(self.line_ids)) != outage
        angles_for = self._intact_angles if outage is None else self._factorised(is_live)
        mw_per_radian = (is_live * self._mw_per_radian)[:, None]
        shifted_mw = mw_per_radian * self._shift[:, None]
        angles = angles_for(injections + self.incidence.T @ shifted_mw)
        return np.asarray(mw_per_radian * (self.incidence @ angles) - shifted_mw)

    def flow_changes(self, injections: Floats) -> Floats:
        """Return what these further injections add to the flows."""
        differences = self.incidence @ self._intact_angles(injections)
        return np.asarray(self._mw_per_radian[:, None] * differences)

    def shift_factors(self, lines: Integers) -> Floats:
        """Return by node what a MW injected there adds to each of these lines."""
        return self._intact_angles(self.incidence[lines].T.toarray() * self._mw_per_radian[lines])

    @cached_property
    def _intact_angles(self) -> Callable[[Floats], Floats]:
        return self._factorised(self._all_lines)

    def _factorised(self, is_live: Flags) -> Callable[[Floats], Floats]:
        """The first node of each island has the angle zero. No outage may split an island."""
        is_free = np.ones(self.node_count, bool)
        is_free[np.unique(self.islands, return_index=True)[1]] = False
        free = self.incidence[:, is_free]
        laplacian = sparse.csc_array(free.T @ (free * (is_live * self._mw_per_radian)[:, None]))
        try:
            solve = splu(laplacian).solve if is_free.any() else np.zeros_like
        except RuntimeError:  # the reactances cancel out, and NaN fails every check of a flow
            return lambda injections: np.full(injections.shape, np.nan)

        def angles_for(injections: Floats) -> Floats:
            angles = np.zeros(injections.shape)
            angles[is_free] = solve(injections[is_free])
            return angles

        return angles_for

    def _islands(self, is_live: Flags) -> Integers:
        links = abs(self.incidence[is_live])
        return np.asarray(connected_components(links.T @ links)[1], np.intp)


class Headroom:
    """What the lines can still carry. Arrays run over the lines, and then over the states of the
    network: intact, and under N-1 each outage that splits nothing."""

    def __init__(self, circuit: Circuit, n_minus_1: bool) -> None:
        self._circuit, count = circuit, len(circuit.line_ids)
        lost = np.flatnonzero(~circuit.is_bridge) if n_minus_1 else np.zeros(0, np.intp)
        transfers = circuit.flow_changes(circuit.incidence[lost].T.toarray())
        itself = lost, np.arange(len(lost))
        outage_factors = transfers / (1 - transfers[itself])
        outage_factors[itself] = -1
        self._lost = np.append(0, lost)
        self._outage_factors = np.c_[np.zeros(count), outage_factors]
        emergency_mw = np.outer(circuit.emergency_mw, np.ones(len(lost)))
        self._most_mw = np.c_[circuit.most_mw, emergency_mw]
        self._least_mw = np.c_[circuit.least_mw, -emergency_mw]
        self.size = self._most_mw.size

    def in_each_state(self, flows: Floats) -> Floats:
        if not self.size:
            return np.zeros(self._most_mw.shape)
        return np.asarray(flows[:, None] + self._outage_factors * flows[self._lost])

    def room_mw(self, flows: Floats) -> Floats:
        """Return how much more fits forwards, and how much backwards."""
        mw = self.in_each_state(flows)
        return np.array([self._most_mw - mw, mw - self._least_mw])

    def shift_factors(self, lines: Integers, states: Integers) -> Floats:
        """Return by node what a MW injected there adds to each line in its state."""
        direct, of_lost = map(self._circuit.shift_factors, (lines, self._lost[states]))
        return np.asarray(direct + self._outage_factors[lines, states] * of_lost)

    def are_distinct(self, lines: Integers, states: Integers) -> Integers:
        """Select one of the states in which a line's flow is the same as in the intact network."""
        matters = abs(self._outage_factors[lines, states]) > 1e-10
        return np.unique(lines * len(self._lost) + states * matters, return_index=True)[1]


def _places_and_lines(terms: Terms) -> tuple[Sequence[int], Sequence[Line]]:
    """Return a number for the place of each bus, and lines whose ends are such numbers."""
    if (network := terms.case.network) is None:
        return [0] * len(terms.buses), []
    if network.lines is None and network.ac:
        # pandapower is slow to import.
        from flexclear.iso.engine.verifier.pandapower_lines import places_and_lines

        return places_and_lines(network.ac, network.buses)
    return network.buses, network.lines or []
