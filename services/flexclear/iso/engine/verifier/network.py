"""Balances and flows in every stage, by Kirchhoff's two laws."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from flexclear.contracts.iso.clearing import Balancing, DayAhead, Stage
from flexclear.contracts.iso.system import BASE_MVA
from flexclear.core.arrays import Flags, Floats
from flexclear.iso.engine.case import CommitmentCase
from flexclear.iso.engine.verifier.runs import TOLERANCE_MW
from flexclear.iso.engine.wiring import Wiring

_TOLERANCE_FLOW_MW = 1e-3
"""For sums over many buses, and flows that are worked out anew."""
_TOLERANCE_PRICE = 1e-3


class Flows:
    """Arrays have a column for each period of each stage, the day-ahead one first."""

    def __init__(
        self,
        case: CommitmentCase,
        wiring: Wiring,
        schedule: DayAhead,
        later: Mapping[str, Balancing],
    ) -> None:
        self._case, self._wiring, self._schedule = case, wiring, schedule
        self._names = ["day ahead", *later]
        self._stages: list[Stage] = [schedule, *later.values()]
        lines = wiring.lines
        self._ends = sparse.lil_array((len(lines), wiring.node_count))
        for at, line in enumerate(lines):
            self._ends[at, line.from_bus] += 1
            self._ends[at, line.to_bus] -= 1
        self._ends = self._ends.tocsr()
        self._radians_per_mw = self._column(line.reactance_pu / BASE_MVA for line in lines)
        self._shift = np.radians(self._column(line.shift_degrees for line in lines))
        self._mw = self._read("lines", "mw")
        responses = self._read("demand_response", "mw") - self._read(
            "demand_response", "recovery_mw"
        )
        self._shed = self._read("buses", "shed_mw")
        self._relief = self._with_day_ahead(self._by_bus(case.contracts, responses) + self._shed)
        self._load = np.tile(case.load_mw(), len(self._stages))
        moves = [
            np.subtract([u.up_mw for u in s.units], [u.down_mw for u in s.units])
            for s in later.values()
        ]
        output = self._with_day_ahead(np.hstack([[own.mw for own in schedule.units], *moves]))
        supply = self._by_bus(case.units, output) + self._by_bus(
            case.renewables, self._read("renewables", "mw")
        )
        self._injection = np.zeros((wiring.node_count, self._load.shape[1]))
        np.add.at(
            self._injection,
            [wiring.nodes[bus] for bus in case.buses],
            supply - self._load + self._relief,
        )
        self._is_congested = np.zeros(self._load.shape[1], bool)

    def resource_faults(self) -> Iterator[str]:
        case, mw = self._case, self._read("renewables", "mw")
        most = np.hstack([case.available_mw(own) for own in (None, *case.scenarios)])
        least = np.reshape([plant.min_mw for plant in case.renewables], (-1, case.periods))
        least = np.minimum(np.tile(least, len(self._stages)), most)
        is_outside = (mw < least - TOLERANCE_MW) | (mw > most + TOLERANCE_MW)
        yield from self._named(
            is_outside, [own.id for own in case.renewables], "is outside its range"
        )
        allowed = self._load.clip(0) * (case.lost_load_per_mwh is not None)
        is_wrong = (self._shed < -TOLERANCE_MW) | (self._shed > allowed + TOLERANCE_MW)
        is_wrong |= self._relief > self._load.clip(0) + TOLERANCE_MW
        yield from self._named(
            is_wrong, [f"bus {bus}" for bus in case.buses], "loses more load than it may"
        )

    def balance_faults(self) -> Iterator[str]:
        names = [f"inner node {node}" for node in range(self._wiring.node_count)]
        for bus, node in self._wiring.nodes.items():
            names[node] = f"bus {bus}" if self._case.network else "the system"
        mismatch = self._injection - self._ends.T @ self._mw
        yield from self._named(abs(mismatch) > _TOLERANCE_FLOW_MW, names, "is not in balance")
        off = abs(self._solved(np.ones(len(self._mw), bool)) - self._mw) > _TOLERANCE_FLOW_MW
        yield from self._of_lines(off, "does not carry what the angles give")

    def limit_faults(self) -> Iterator[str]:
        lines, degrees = (
            self._wiring.lines,
            np.degrees(self._mw * self._radians_per_mw + self._shift),
        )
        mw_per_degree = abs(np.radians(1) / self._radians_per_mw)
        room = np.minimum.reduce(
            [
                self._column(line.capacity_mw for line in lines) - abs(self._mw),
                (self._column(line.max_angle_degrees for line in lines) - degrees) * mw_per_degree,
                (degrees - self._column((x.min_angle_degrees for x in lines), -np.inf))
                * mw_per_degree,
            ]
        )
        yield from self._over_limit(room, "is over its limit")

    def outage_faults(self) -> Iterator[str]:
        lines = self._wiring.lines
        limits = self._column(
            x.capacity_mw if x.emergency_mw is None else x.emergency_mw for x in lines
        )
        islands = self._islands(np.ones(len(lines), bool)).max()
        for at, line in enumerate(lines):
            if self._islands(is_live := np.arange(len(lines)) != at).max() == islands:
                room = limits - abs(self._solved(is_live))
                yield from self._over_limit(room, f"is over its limit if {line.id} fails")

    def price_faults(self) -> Iterator[str]:
        """After the limits were checked. Within an island, only a full line can part prices."""
        case, islands = self._case, self._islands(np.ones(len(self._mw), bool))
        own = islands[[self._wiring.nodes[bus] for bus in case.buses]]
        prices = np.array([bus.price_per_mwh for bus in self._schedule.buses])
        _, firsts, which = np.unique(own, return_index=True, return_inverse=True)
        is_parted = abs(prices - prices[firsts[which]]) > _TOLERANCE_PRICE
        is_free = ~self._is_congested.reshape(-1, case.periods).any(axis=0)
        names = [f"the price at bus {bus}" for bus in case.buses]
        yield from self._named(is_parted & is_free, names, "stands apart, though no line is full")

    def _solved(self, is_live: Flags) -> Floats:
        """The DC flow over these lines."""
        if not is_live.any():
            return np.zeros(self._mw.shape)
        weighted = sparse.csr_array(self._ends * (is_live[:, None] / self._radians_per_mw))
        is_free = np.ones(self._wiring.node_count, bool)
        is_free[np.unique(self._islands(is_live), return_index=True)[1]] = False
        angles = np.zeros(self._injection.shape)
        if is_free.any():
            matrix = sparse.csc_array((self._ends.T @ weighted)[is_free][:, is_free])
            driven = (self._injection + weighted.T @ self._shift)[is_free]
            angles[is_free] = spsolve(matrix, driven).reshape(driven.shape)
        return np.asarray(
            is_live[:, None] * (self._ends @ angles - self._shift) / self._radians_per_mw
        )

    def _islands(self, is_live: Flags) -> Any:
        links = abs(self._ends[is_live])
        return connected_components(links.T @ links)[1]

    def _over_limit(self, room: Floats, problem: str) -> Iterator[str]:
        self._is_congested |= (room < _TOLERANCE_FLOW_MW).any(axis=0)
        return self._of_lines(~(room >= -_TOLERANCE_FLOW_MW), problem)

    def _of_lines(self, is_wrong: Flags, problem: str) -> Iterator[str]:
        if is_wrong.any():
            yield from self._named(is_wrong, [line.id for line in self._wiring.lines], problem)

    def _named(self, is_wrong: Flags, names: list[str], problem: str) -> Iterator[str]:
        for row, column in np.argwhere(is_wrong):
            stage, period = divmod(column, self._case.periods)
            yield f"{self._names[stage]}: {names[row]} {problem} in period {period + 1}"

    def _read(self, part: str, field: str) -> Floats:
        rows = ([getattr(item, field) for item in getattr(stage, part)] for stage in self._stages)
        return np.hstack([np.reshape(own, (-1, self._case.periods)) for own in rows], dtype=float)

    def _with_day_ahead(self, values: Floats) -> Floats:
        """Later stages' additions as totals."""
        first = values[:, : self._case.periods]
        return np.hstack(
            [first, values[:, first.shape[1] :] + np.tile(first, len(self._stages) - 1)]
        )

    def _by_bus(self, things: Iterable[Any], mw: Floats) -> Floats:
        rows = {bus: at for at, bus in enumerate(self._case.buses)}
        total = np.zeros((len(rows), mw.shape[1]))
        np.add.at(total, np.array([rows[thing.bus] for thing in things], int), mw)
        return total

    @staticmethod
    def _column(values: Iterable[float | None], missing: float = np.inf) -> Floats:
        return np.array([missing if value is None else value for value in values], float)[:, None]
