"""Looking for one change that betters a purchase. Only pandapower's flow can show that one does.

Gradients suggest a change: take up an offer, and give back what that makes needless. It counts if
the AC flow then finds no limit worse than it was, or broken.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from flexclear.core.arrays import Flags, Floats, Integers
from flexclear.flex.engine.verifier.probes import VISIBLE, Probe

MOST_CANDIDATES = 60
"""The most promising offers, which are each tried as a change."""
_MOST_TOGETHER = 20  # offers of one state, which are also tried at once
_MOST_GIVEN_BACK = 100
_MOST_TRIALS = 6  # changes that go to the AC flow
_ATTEMPTS = 4  # at one change, each of which learns from the last one's flow
_OVERSHOOT = 1.5  # times the points by which an attempt missed, which the next keeps free

# In points.
_ROUNDING = 1e-5
_FLOW_NOISE = 5e-5


class Injection(NamedTuple):
    state: int
    bus: int
    mva_per_mw: complex


@dataclass(frozen=True)
class Lot:
    """A part of a bid that is bought, or on offer. Its size is zero, or from its least to all."""

    bid: str
    injections: Sequence[Injection]
    """The first is in the state that the lot is bid for."""
    mw: float
    least_mw: float
    cost_per_mw: float
    fee: float = 0.0
    combines: bool = True
    """Whether it may be taken up together with any other lot."""

    def cost(self, mw: float) -> float:
        return mw * self.cost_per_mw + self.fee * (mw > 0)


@dataclass(frozen=True)
class Change:
    lots: list[tuple[Lot, float]]
    """With the MW that each gains, or loses."""
    saving: float
    given_back: float
    """The money that the lots which shrink no longer cost."""

    def __str__(self) -> str:
        parts = [
            f"{abs(mw):.6g} MW {'more' if mw > 0 else 'less'} of {lot.bid}" for lot, mw in self.lots
        ]
        return ", ".join(parts[:4]) + (f" and {len(parts) - 4} more changes" * (len(parts) > 4))


class ChangeSearch:
    def __init__(
        self,
        probes: Mapping[int, Probe],
        bought: Sequence[Lot],
        offered: Sequence[Lot],
        completed: Callable[[Lot], Lot | None] = lambda lot: lot,
    ) -> None:
        """`completed` adds to an offered lot what only a candidate needs, such as its payback."""
        self._probes, self._bought, self._completed = probes, bought, completed
        self._offered = offered
        self._kept_free: dict[tuple[int, int], float] = defaultdict(float)

    def saving(self, credit_share: float, is_enough: Callable[[Change], bool]) -> Change | None:
        """Relief counts from `credit_share` of the best bus's."""
        effects, room, drafts = self._effects(self._bought), self._room(), []
        for taken, dropped in self._candidates(credit_share):
            change = self._cheapest(taken, dropped, effects[:, dropped], room, credit_share)
            if is_enough(change):
                drafts.append((change.saving, taken, dropped))
        for _, taken, dropped in sorted(drafts, key=lambda draft: -draft[0])[:_MOST_TRIALS]:
            for _ in range(_ATTEMPTS):
                columns = self._effects([self._bought[at] for at in dropped])
                change = self._cheapest(taken, dropped, columns, self._room(), credit_share)
                if not is_enough(change):
                    break
                if self._tried(change) is not None:
                    return change
        return None

    def relief(self, credit_share: float, states: set[int], least_points: float) -> Change | None:
        """An offer that lessens what is broken in these states by more than so many points."""

        def relieved(lot: Lot) -> tuple[float, float, Floats]:
            """The MW that fit and are of use, the points that they remove, and their effect."""
            per_mw = self._effects([lot], credit_share).toarray()[:, 0]
            broken = self._broken(states) * (per_mw < 0)
            wanted = (broken / np.where(broken > 0, -per_mw, 1.0)).max(initial=0.0)
            mw = min(max(wanted, lot.least_mw), lot.mw, _fitting(self._room(), per_mw))
            mw *= mw >= lot.least_mw
            return mw, float(np.minimum(broken, -per_mw * mw)[broken > 0].sum()), broken

        if not (broken := self._broken(states)).any():
            return None
        reach = -(self._effects(self._offered, credit_share).minimum(0).T @ (broken > 0))
        reach *= [lot.mw for lot in self._offered]
        hopeful = [self._offered[at] for at in _largest(reach, least_points, MOST_CANDIDATES)]
        lots = [whole for lot in hopeful if (whole := self._completed(lot))]
        for lot in sorted(lots, key=lambda lot: -relieved(lot)[1])[:_MOST_TRIALS]:
            for _ in range(_ATTEMPTS):
                mw, points, broken = relieved(lot)
                if points <= least_points:
                    break
                if (found := self._tried(change := Change([(lot, mw)], 0.0, 0.0))) is not None:
                    left = self._by_row(lambda s, probe: found.get(s, probe.excess)[probe.limits])
                    if (broken - left.clip(0))[broken > 0].sum() > least_points:
                        return change
                    break
        return None

    def violation(self, states: set[int]) -> float:
        """The points by which all limits of these states are broken."""
        return sum(float(p.excess.clip(0).sum()) for s, p in self._probes.items() if s in states)

    def bought_for_a_trace(self, trace_share: float, least_cost: float) -> Lot | None:
        """A lot that no limit needs, but for those on which it has less than that share."""
        costs = np.array([lot.cost(lot.mw) for lot in self._bought])
        costs *= ~_relieves(self._effects(self._bought, trace_share))
        for at in _largest(costs, least_cost, _MOST_TRIALS):
            lot = self._bought[at]
            flows = self._flows(Change([(lot, -lot.mw)], 0.0, 0.0))
            worse = {state: self._worse(state, excess) for state, excess in flows}
            count = sum(len(limits) if limits is not None else np.inf for limits in worse.values())
            if not 0 < count <= MOST_CANDIDATES:
                continue
            for state, limits in worse.items():
                self._probes[state].follow(np.asarray(limits))
            if not _relieves(self._effects([lot], trace_share))[0]:
                return lot
        return None

    def _candidates(self, credit_share: float) -> Iterator[tuple[list[Lot], Integers]]:
        """What to take up, and which of the bought lots may then be given back."""
        costs = np.array([lot.cost(lot.mw) for lot in self._bought])
        serving: dict[int, list[int]] = defaultdict(list)
        for at in _largest(costs, 0.0, len(costs)):
            for state in {injection.state for injection in self._relieving(self._bought[at])}:
                serving[state].append(at)

        def with_dropped(taken: list[Lot], states: set[int]) -> tuple[list[Lot], Integers]:
            dearest = {at for state in states for at in serving[state][:_MOST_GIVEN_BACK]}
            growing = {lot.bid for lot in taken}
            others = [at for at in sorted(dearest) if self._bought[at].bid not in growing]
            return taken, np.array(others, np.intp)

        yield from (with_dropped([], {state}) for state in list(serving))
        together: dict[int, list[Lot]] = defaultdict(list)
        for at in _largest(self._promise(credit_share), 0.0, MOST_CANDIDATES):
            if lot := self._completed(self._offered[at]):
                yield with_dropped([lot], {injection.state for injection in self._relieving(lot)})
                together[lot.injections[0].state] += [lot] * lot.combines
        for state, lots in together.items():
            if len(lots) > 1:
                yield with_dropped(lots[:_MOST_TOGETHER], {state})

    @staticmethod
    def _relieving(lot: Lot) -> list[Injection]:
        """Those that go the same way as its first, and so are not its payback."""
        way = lot.injections[0].mva_per_mw.real
        return [injection for injection in lot.injections if injection.mva_per_mw.real * way > 0]

    def _promise(self, credit_share: float) -> Floats:
        """By offered lot, roughly the most that it could save: it replaces the dearest relief."""
        held = -self._effects(self._bought, credit_share).minimum(0).tocoo()
        per_mw = np.array([lot.cost(lot.mw) / lot.mw for lot in self._bought])
        per_point, points = np.zeros(held.shape[0]), np.zeros(held.shape[0])
        is_relief = held.data > 0
        rows, lots, relief = held.row[is_relief], held.col[is_relief], held.data[is_relief]
        np.maximum.at(per_point, rows, per_mw[lots] / relief)
        np.add.at(points, rows, relief * np.array([lot.mw for lot in self._bought])[lots])
        offered = -self._effects(self._offered, credit_share).minimum(0).tocoo()
        mw = np.array([lot.mw for lot in self._offered])
        is_relief = offered.data > 0
        rows, lots, relief = offered.row[is_relief], offered.col[is_relief], offered.data[is_relief]
        freed = np.minimum(relief * mw[lots] + self._room()[rows], points[rows])
        worth, useful_mw = np.zeros(len(mw)), np.zeros(len(mw))
        np.maximum.at(worth, lots, freed * per_point[rows])
        np.maximum.at(useful_mw, lots, np.minimum(points[rows] / relief, mw[lots]))
        costs = [
            lot.cost(lot.mw if lot.cost_per_mw < 0 else max(useful, lot.least_mw))
            for lot, useful in zip(self._offered, useful_mw.tolist(), strict=True)
        ]
        return np.asarray(worth - costs)

    def _cheapest(
        self,
        taken: list[Lot],
        dropped: Integers,
        dropped_effects: Any,
        room: Floats,
        credit_share: float,
    ) -> Change:
        """Take up as much as fits, then give back the dearest first, per point or in all."""
        lots = [*(self._bought[at] for at in dropped), *taken]
        effects = sparse.hstack([dropped_effects, self._effects(taken, credit_share)], format="csr")
        rows = np.flatnonzero(np.diff(effects.indptr))
        per_mw, room, first_taken = effects[rows].toarray().T, room[rows], len(dropped)
        then = np.array([lot.mw for lot in lots[:first_taken]] + [0.0] * len(taken))
        start = then.copy()
        for at, lot in enumerate(taken, start=first_taken):
            start[at] = min(lot.mw, _fitting(room, per_mw[at]))
            start[at] *= start[at] >= lot.least_mw
            room = room - start[at] * per_mw[at]
        costs = np.array([lot.cost(mw) for lot, mw in zip(lots, start.tolist(), strict=True)])
        per_point = costs / np.maximum(-start * per_mw.min(axis=1, initial=0.0), 1e-12)
        is_taken = np.arange(len(lots)) >= first_taken
        orders = (
            np.lexsort((-per_point, is_taken & (len(taken) == 1))),
            np.lexsort((-costs, is_taken)),
        )
        changes = []
        for order in orders:
            now, left = start.copy(), room
            for at in order[costs[order] > 0].tolist():
                spare = _fitting(left, -per_mw[at])
                kept = 0.0 if spare >= now[at] else max(now[at] - spare, lots[at].least_mw)
                left, now[at] = left + (now[at] - kept) * per_mw[at], kept
            moved = [(lots[at], then[at], now[at]) for at in np.flatnonzero(now != then)[::-1]]
            savings = [lot.cost(old) - lot.cost(new) for lot, old, new in moved]
            given_back = sum(max(saving, 0.0) for saving in savings)
            changes.append(
                Change([(lot, new - old) for lot, old, new in moved], sum(savings), given_back)
            )
        return max(changes, key=lambda change: change.saving)

    def _tried(self, change: Change) -> dict[int, Floats] | None:
        """The excess in each state that it moves, unless a limit gets worse, which is noted."""
        found = {}
        for state, excess in self._flows(change):
            probe, worse = self._probes[state], self._worse(state, excess)
            if excess is None or worse is None:
                return None
            if len(worse):
                missed = excess - np.maximum(probe.excess, 0.0)
                for limit in np.intersect1d(worse, probe.limits).tolist():
                    self._kept_free[state, limit] += _OVERSHOOT * missed[limit]
                probe.follow(probe.gauge.worst(missed, _FLOW_NOISE))
                return None
            found[state] = excess
        return found

    def _flows(self, change: Change) -> Iterator[tuple[int, Floats | None]]:
        added: dict[int, dict[int, complex]] = defaultdict(lambda: defaultdict(complex))
        for lot, mw in change.lots:
            for state, bus, mva_per_mw in lot.injections:
                added[state][bus] += mw * mva_per_mw
        return ((state, self._probes[state].excess_with(mva)) for state, mva in added.items())

    def _worse(self, state: int, excess: Floats | None) -> Integers | None:
        allowed = np.maximum(self._probes[state].excess, 0.0) + _FLOW_NOISE
        return None if excess is None else np.flatnonzero(excess > allowed)

    def _by_row(self, values: Callable[[int, Probe], Any]) -> Floats:
        """A *row* is a followed limit of a state."""
        return np.concatenate([np.zeros(0), *(values(*item) for item in self._probes.items())])

    def _room(self) -> Floats:
        def room(state: int, probe: Probe) -> Floats:
            kept_free = [
                self._kept_free.get((state, limit), 0.0) for limit in probe.limits.tolist()
            ]
            return np.asarray(np.maximum(-probe.excess[probe.limits] - VISIBLE, 0.0) - kept_free)

        return self._by_row(room)

    def _broken(self, states: set[int]) -> Floats:
        excess = self._by_row(lambda state, probe: probe.excess[probe.limits] * (state in states))
        return np.asarray(excess * (excess > VISIBLE))

    def _effects(self, lots: Sequence[Lot], credit_share: float | None = None) -> Any:
        """Sparse, by row and lot. With a share, relief that is not sure of credit is left out."""
        by_state: dict[int, list[tuple[int, int, complex]]] = defaultdict(list)
        for at, lot in enumerate(lots):
            for state, bus, mva_per_mw in lot.injections:
                by_state[state].append((at, bus, mva_per_mw))
        sizes, first_row = np.array([lot.mw for lot in lots]), 0
        cells, rows, columns = [np.zeros(0)], [np.zeros(0, np.intp)], [np.zeros(0, np.intp)]
        for state, probe in self._probes.items():
            if len(probe.limits) and state in by_state:
                owners, buses, mva = zip(*by_state[state], strict=True)
                positions = np.array([probe.gauge.positions[bus] for bus in buses])
                effects = probe.effects(positions, np.array(mva))
                present, firsts = np.unique(owners, return_index=True)
                per_mw = np.add.reduceat(effects.per_mw, firsts, axis=1)
                if credit_share is not None:
                    is_strong = np.add.reduceat(effects.share, firsts, axis=1) >= credit_share
                    per_mw *= (per_mw > 0) | (is_strong & (-per_mw * sizes[present] >= VISIBLE))
                row, column = np.nonzero(per_mw)
                cells.append(per_mw[row, column])
                rows.append(first_row + row)
                columns.append(present[column])
            first_row += len(probe.limits)
        places = np.concatenate(rows), np.concatenate(columns)
        return sparse.csc_matrix((np.concatenate(cells), places), (first_row, len(lots)))


def _fitting(room: Floats, per_mw: Floats) -> float:
    """The MW that the rows have room for."""
    harms = per_mw > 0
    return max(float(((room[harms] + _ROUNDING) / per_mw[harms]).min(initial=np.inf)), 0.0)


def _relieves(effects: Any) -> Flags:
    return np.asarray((effects < 0).sum(axis=0)).ravel() > 0


def _largest(values: Floats, above: float, count: int) -> list[int]:
    order = np.argsort(-values, kind="stable")
    return list(order[values[order] > above][:count].tolist())
