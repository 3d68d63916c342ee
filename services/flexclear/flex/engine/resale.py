"""Which blocks can be sold elsewhere, so that the grid is safe whichever of them are then accepted.

One AC flow for each bus shows how it moves every voltage and current. That gives each limit its
worst subset, which is run by pandapower too unless it leaves more than half of the limit's room.
The same is done after each fault that the batch flow finds the offers could matter to.
Periods with portfolios or open commitments are judged in `split_resale.py`.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from flexclear.contracts.flex.clearing import Commitment
from flexclear.core.arrays import Complexes, Flags, Floats
from flexclear.core.grid.bands import voltage_bands
from flexclear.core.grid.contingencies import Contingency
from flexclear.core.grid.limits import LOADING_TOLERANCE_PERCENT, VOLTAGE_TOLERANCE_PU
from flexclear.core.grid.own_limits import loading_limits
from flexclear.core.powerflow.reference import ReferenceFlow
from flexclear.core.progress import Progress, silent
from flexclear.flex.engine.case import GridDay
from flexclear.flex.engine.network.faults import Faulted, Screening
from flexclear.flex.engine.network.network import Network
from flexclear.flex.engine.split_resale import UNSAFE, SplitResale

_DIRECTIONS = np.exp(2j * np.pi * np.arange(24) / 24)
"""The directions in which a complex current may grow."""
_NEGLIGIBLE = 0.01
"""A smaller share of a limit's tolerance is no move."""

Place = tuple[int, float]
"""A bus, and Mvar for each MW."""


@dataclass(frozen=True)
class Resale:
    """Load that may be taken off."""

    id: str
    bus: int
    period: int
    mw: float
    mvar_per_mw: float
    price_per_mwh: float
    portfolio: str | None = None
    """Any members of this one of the day's `portfolios` may deliver it, whatever its `bus`."""

    def as_open_offer(self) -> Commitment:
        mva = {"p_mw": self.mw, "q_mvar": self.mw * self.mvar_per_mw}
        return Commitment(
            period=self.period, bus=self.bus, **mva, portfolio=self.portfolio, is_firm=False
        )

    @property
    def place(self) -> Place:
        return self.bus, self.mvar_per_mw


def unsafe_resales(
    day: GridDay, asked: Sequence[Resale], out: Sequence[Resale] = (), progress: Progress = silent
) -> dict[str, str]:
    """Return the reason by id for each unsafe block. Those that are `out` cannot be held back."""
    with_splits = {block.period for block in (*asked, *out) if block.portfolio}
    with_splits |= {line.period for line in day.commitments if line.portfolio or not line.is_firm}
    with_splits &= {block.period for block in asked}.intersection(day.coming_periods)
    at_buses = [block for block in asked if block.period not in with_splits]
    reasons = _unsafe_at_buses(day, at_buses, out, progress)
    if with_splits:
        cheapest_first = sorted(asked, key=lambda block: (block.price_per_mwh, block.id))
        earlier = [*day.commitments, *(block.as_open_offer() for block in out)]
        resale = SplitResale(
            day.model_copy(update={"commitments": earlier}),
            {bid.id: bid.as_open_offer() for bid in cheapest_first if bid.period in with_splits},
        )
        for period in sorted(with_splits):
            progress("checking the grid", period / day.horizon.period_count)
            reasons |= resale.reasons(period)
    return reasons


def _unsafe_at_buses(
    day: GridDay, asked: Sequence[Resale], out: Sequence[Resale], progress: Progress
) -> dict[str, str]:
    flow, reasons = ReferenceFlow(day.grid, day.schedule, day.switching), dict[str, str]()
    periods = {block.period for block in asked}
    offers = {
        period: _by_place(block for block in (*asked, *out) if block.period == period)
        for period in periods.intersection(day.coming_periods)
    }
    faults = _faults_that_matter(day, offers)
    for period in sorted(periods):
        progress("checking the grid", period / day.horizon.period_count)
        mine = [block for block in asked if block.period == period]
        others = [block for block in out if block.period == period]
        if period < day.first_period:
            reasons |= {block.id: "its period is over" for block in mine}
            continue
        safe = mine
        for fault in (None, *faults.get(period, ())):
            safe = _Period(day, flow, period, fault).safe(safe, others) if safe else []
        kept = {block.id for block in safe}
        reasons |= {block.id: UNSAFE for block in mine if block.id not in kept}
    return reasons


def _faults_that_matter(
    day: GridDay, offers: Mapping[int, Mapping[Place, float]]
) -> dict[int, list[Contingency]]:
    """Return by period the faults after which some of these offers might break a limit.

    Any subset of a period's offers is a mean of these cases: nothing at all, and all their MW at
    one of their places. As far as the grid is linear, a limit that holds in those holds for it too.
    """
    if not (offers and day.has_faults):
        return {}
    network, found = Network(day), set[Faulted]()
    before = Screening(network)
    for turn in range(max(map(len, offers.values()))):
        added = np.zeros((network.period_count + 1, network.node_count), complex)
        for period, mw in offers.items():
            for bus, mvar_per_mw in list(mw)[turn : turn + 1]:
                added[period, network.node_of[bus]] = sum(mw.values()) * complex(1, mvar_per_mw)
        found.update(Screening(network, added).growth(before, offers.keys()))
    by_period = defaultdict(list)
    for fault, period in sorted(found):
        by_period[period].append(network.faults[fault])
    return by_period


class _Period:
    """A *stress* is by limit: each voltage, 2 pu less each voltage, and each complex loading.

    All are in multiples of their tolerance, and must not grow beyond `most` in size.
    """

    def __init__(
        self, day: GridDay, flow: ReferenceFlow, period: int, fault: Contingency | None
    ) -> None:
        self._day, self._flow, self._period, self._fault = day, flow, period, fault

    def safe(self, asked: list[Resale], out: list[Resale]) -> list[Resale]:
        if (base := self._stress({})) is None:
            return []
        day, positions = self._day, self._day.grid.table("bus").positions()
        # A block that only a fault would cut off does no harm after that fault.
        asked = [block for block in asked if self._fault or base[positions[block.bus]]]
        after_fault = day.limits_after_a_fault if self._fault else None
        most_percent = loading_limits(day.grid, day.limits, after_fault)
        least_pu, most_pu = voltage_bands(day.grid, after_fault or day.limits)
        voltages = np.append(most_pu, 2 - least_pu) / VOLTAGE_TOLERANCE_PU
        stated = np.append(voltages, most_percent / LOADING_TOLERANCE_PERCENT)
        # A limit that is broken already must not get worse.
        most = np.maximum(stated, abs(base)) + 1
        asked.sort(key=lambda block: (block.price_per_mwh, block.id))
        while asked and (culprits := self._culprits(base, most, asked, out)):
            asked = [block for block in asked if block not in culprits]
        return asked

    def _culprits(
        self, base: Complexes, most: Floats, asked: list[Resale], out: list[Resale]
    ) -> set[Resale]:
        """Return the dearest blocks that cause the first breach that is found."""
        mw = _by_place([*asked, *out])
        places, singles = list(mw), [self._stress({place: size}) for place, size in mw.items()]
        moves = np.array([0 * base if flow is None else flow - base for flow in singles]).T
        for subset in _worst_subsets(base, moves, most, [flow is None for flow in singles]):
            chosen = {
                place: mw[place] for place, is_in in zip(places, subset, strict=True) if is_in
            }
            within = [block for block in reversed(asked) if block.place in chosen]
            if (stress := self._stress(chosen)) is None:
                if within:
                    return {within[0]}
                continue
            for limit in np.flatnonzero(abs(stress) > most):
                outward = (moves[limit] * stress[limit].conjugate()).real / abs(stress[limit])
                per_mw = {
                    place: move / mw[place] for place, move in zip(places, outward, strict=True)
                }
                if found := _dearest(within, per_mw, abs(stress[limit]) - most[limit]):
                    return found
        return set()

    def _stress(self, mw: dict[Place, float]) -> Complexes | None:
        """Return the stress, which is zero where nothing is energised, or None if it diverges."""
        added: dict[int, complex] = defaultdict(complex)
        for line in self._day.commitments:
            added[line.bus] += complex(line.p_mw, line.q_mvar) * (line.period == self._period)
        for (bus, mvar_per_mw), size in mw.items():
            added[bus] += size * complex(1, mvar_per_mw)
        switched = self._fault.switch_position if self._fault else ()
        if (state := self._flow.state(self._period, added, fault=switched)) is None:
            return None
        assert state.flow_angles is not None
        voltages = np.r_[state.vm_pu, 2 - state.vm_pu] / VOLTAGE_TOLERANCE_PU
        loadings = (
            state.loading_percent * np.exp(1j * state.flow_angles) / LOADING_TOLERANCE_PERCENT
        )
        return np.asarray(np.nan_to_num(np.r_[voltages, loadings]))


def _by_place(releases: Iterable[Resale]) -> dict[Place, float]:
    mw: dict[Place, float] = defaultdict(float)
    for block in releases:
        mw[block.place] += block.mw
    return dict(sorted(mw.items()))


def _worst_subsets(
    base: Complexes, moves: Complexes, most: Floats, diverges: list[bool]
) -> list[Flags]:
    """Return the places that are worst together, with all of them first. `moves` is by limit."""
    subsets = [np.ones(moves.shape[1], bool), *np.eye(moves.shape[1], dtype=bool)[diverges]]
    room = (most - abs(base)) / 2
    for limit in np.flatnonzero(abs(moves).sum(axis=1) > room):
        directions = np.append(_DIRECTIONS, np.exp(1j * np.angle(base[limit])))
        candidates = (directions.conjugate()[:, None] * moves[limit]).real > -_NEGLIGIBLE
        sizes = abs(base[limit] + candidates @ moves[limit]) - abs(base[limit])
        if sizes.max() > room[limit]:
            subsets.append(candidates[sizes.argmax()])
    return list({subset.tobytes(): subset for subset in subsets}.values())


def _dearest(within: list[Resale], per_mw: dict[Place, float], excess: float) -> set[Resale]:
    """Of the blocks that matter to a limit, return as many as relieve it by `excess`."""
    strongest = max((per_mw[block.place] for block in within), default=0.0)
    found = set()
    for block in within:
        if excess > 0 and per_mw[block.place] > max(strongest / 10, 0):
            found.add(block)
            excess -= per_mw[block.place] * block.mw
    return found
