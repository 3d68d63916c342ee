"""Line limits and N-1 security, with limit screening: a row is written once a point breaks it.

The flows follow from the injections by shift factors. The paper has (34), (35), (38) and (39).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from flexclear.contracts.iso.system import BASE_MVA
from flexclear.core.arrays import Floats, Integers
from flexclear.core.errors import InputError
from flexclear.core.optimisation.program import Rows
from flexclear.iso.engine.model.wiring import Wiring

INTACT = -1
MAX_SECURED_LINES = 5000

_TOLERANCE_MW = 1e-6
_MOST_PER_ROUND = 50
"""A round adds so many limits for one stage and period. Mending the worst mends most others."""


class DcNetwork:
    def __init__(self, wiring: Wiring, n_minus_1: bool) -> None:
        lines, count = wiring.lines, wiring.node_count
        self.names, self.is_secured = [line.id for line in lines], n_minus_1
        if n_minus_1 and len(lines) > MAX_SECURED_LINES:
            raise InputError(f"N-1 is for networks of up to {MAX_SECURED_LINES:,} lines")

        def by_line(name: str, default: float) -> Floats:
            values = (getattr(line, name) for line in lines)
            return np.array([default if value is None else value for value in values], float)

        ends = np.array([(line.from_bus, line.to_bus) for line in lines], int).reshape(-1, 2)
        rows, signs = np.repeat(np.arange(len(lines)), 2), np.tile([1.0, -1.0], len(lines))
        self._incidence = sparse.csr_array((signs, (rows, ends.ravel())), (len(lines), count))
        self._susceptance = BASE_MVA / by_line("reactance_pu", 1)
        self._shifted = -self._susceptance * np.radians(by_line("shift_degrees", 0))
        self._flow = sparse.csr_array(self._incidence * self._susceptance[:, None])
        links = abs(self._incidence)
        self.island_count, self.islands = connected_components(links.T @ links)
        self._free = np.setdiff1d(np.arange(count), np.unique(self.islands, return_index=True)[1])
        try:
            laplacian = (self._incidence.T @ self._flow)[self._free][:, self._free]
            self._factors = splu(sparse.csc_array(laplacian)) if self._free.size else None
        except RuntimeError:
            raise InputError("the network has no DC flow: its reactances cancel out") from None
        capacity = by_line("capacity_mw", np.inf)
        angles = np.radians(
            [by_line("min_angle_degrees", -np.inf), by_line("max_angle_degrees", np.inf)]
        )
        least, most = np.sort(angles * self._susceptance + self._shifted, axis=0)
        self.least, self.most = np.maximum(-capacity, least), np.minimum(capacity, most)
        emergency = by_line("emergency_mw", np.nan)
        self.emergency = np.where(np.isnan(emergency), capacity, emergency)
        self.idle_flows = self.flows(np.zeros((count, 1)))[:, 0]
        """Phase shifters drive these flows when nothing is injected."""

    def flows(self, injections: Floats) -> Floats:
        """Return a column of flows for each column of injections."""
        shifted = self._shifted[:, None]
        angles = self._angles(injections - self._incidence.T @ shifted)
        return np.asarray(self._flow @ angles + shifted)

    def sensitivities(self, lines: Integers) -> Floats:
        """Return the shift factors: each line's flow from one MW injected at each node."""
        return self._angles(self._flow[lines].T.toarray()).T

    @cached_property
    def outage_shares(self) -> tuple[Integers, Floats]:
        """Return the outages that split no island, and the line outage distribution factors."""
        if not self.is_secured:
            return np.zeros(0, int), np.zeros((len(self.names), 0))
        transfers = self._flow @ self._angles(self._incidence.T.toarray())
        elsewhere = 1 - transfers.diagonal()
        outages = np.flatnonzero(abs(elsewhere) > 1e-9)
        shares = transfers[:, outages] / elsewhere[outages]
        shares[outages, np.arange(len(outages))] = -1
        return outages, shares

    def _angles(self, injections: Floats) -> Floats:
        angles = np.zeros(injections.shape)
        if self._factors:
            angles[self._free] = self._factors.solve(injections[self._free])
        return angles


@dataclass(frozen=True)
class Overload:
    moment: int
    """A moment is one period of one stage or scenario, and a column of the injections."""
    line: int
    outage: int
    """This is the failed line's place among the outages, or INTACT."""
    excess_mw: float
    is_forward: bool


class LineLimits:
    """This finds the limits that a point breaks, and writes them in terms of the injections."""

    def __init__(self, network: DcNetwork, injections: Integers, slack: Integers) -> None:
        """Take the columns of the injections by node and moment, and of each moment's slack."""
        self._network, self._injections, self._slack = network, injections, slack
        self._written: set[tuple[int, int, int, bool]] = set()

    def __call__(self, point: Floats) -> Rows | None:
        allowed = point[self._slack] + _TOLERANCE_MW
        new = [
            overload
            for overload in self.overloads(point)
            if overload.excess_mw > allowed[overload.moment] and _key(overload) not in self._written
        ]
        self._written.update(map(_key, new))
        return self._rows(new) if new else None

    def overloads(self, point: Floats) -> Iterator[Overload]:
        """Yield the worst overload of each line in each moment, with or without an outage."""
        network = self._network
        outages, shares = network.outage_shares
        lines = np.arange(len(network.names))
        for moment, flow in enumerate(network.flows(point[self._injections]).T):
            excess = np.maximum(flow - network.most, network.least - flow)
            states, is_forward = np.full(len(flow), INTACT), flow > network.most
            if outages.size:
                after = flow[:, None] + shares * flow[outages]
                worst = abs(after).argmax(axis=1)
                beyond = abs(after[lines, worst]) - network.emergency
                is_worse = beyond > excess
                states[is_worse], excess[is_worse] = worst[is_worse], beyond[is_worse]
                is_forward[is_worse] = after[lines, worst][is_worse] > 0
            broken = np.flatnonzero(excess > _TOLERANCE_MW)
            worst_first = broken[np.argsort(-excess[broken], kind="stable")]
            for line in worst_first[:_MOST_PER_ROUND].tolist():
                yield Overload(
                    moment, line, int(states[line]), excess[line], bool(is_forward[line])
                )

    def _rows(self, overloads: list[Overload]) -> Rows:
        """Write `shift factors @ injections + idle flow <= limit + slack` for each overload."""
        network = self._network
        outages, shares = network.outage_shares
        moments, lines, states, forward = map(np.array, zip(*map(_key, overloads), strict=True))
        factors, idle = network.sensitivities(lines), network.idle_flows[lines]
        limits = np.where(forward, network.most[lines], -network.least[lines])
        if (lost := states != INTACT).any():
            share, outage = shares[lines[lost], states[lost]], outages[states[lost]]
            factors[lost] += share[:, None] * network.sensitivities(outage)
            idle[lost] += share * network.idle_flows[outage]
            limits[lost] = network.emergency[lines[lost]]
        signs = np.where(forward, 1.0, -1.0)
        factors = np.c_[signs[:, None] * factors * (abs(factors) > 1e-9), -np.ones(len(lines))]
        columns = np.c_[self._injections[:, moments].T, self._slack[moments]]
        return Rows(factors, columns, limits - signs * idle)


def _key(overload: Overload) -> tuple[int, int, int, bool]:
    return overload.moment, overload.line, overload.outage, overload.is_forward
