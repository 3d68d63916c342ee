"""Looking for one change that betters a purchase. Only pandapower's flow can show that one does.

Gradients suggest a change: take up an offer, and give back what that makes needless. It counts if
the AC flow then finds no limit worse than it was, or broken.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from flexclear.core.arrays import Flags, Floats, Integers
from flexclear.flex.engine.verifier.lots import Change, Lot, Rows

MOST_CANDIDATES = 60
"""So many of the most promising offers are each tried as a change."""
_MOST_TOGETHER = 20
"""So many offers of one state are also tried at once."""
_MOST_GIVEN_BACK = 100
"""So many of the dearest bought lots of one state may be given back."""
_MOST_TRIALS, _ATTEMPTS = 6, 4
"""So many changes go to the AC flow, so many times each. An attempt learns from the last one."""
_ROUNDING = 1e-6
"""A lot may overfill a limit by this share, so that it fits where one of its size was."""


class ChangeSearch:
    """Relief counts from a `credit_share` of the best bus's effect."""

    def __init__(self, rows: Rows, bought: Sequence[Lot], offered: Sequence[Lot]) -> None:
        self.rows, self._bought, self._offered = rows, bought, offered

    def saving(self, credit_share: float, is_enough: Callable[[Change], bool]) -> Change | None:
        """Find a change that costs less."""
        rows = self.rows
        effects, room, drafts = rows.effects(self._bought), rows.room(), []
        for taken, spare in self._candidates(credit_share):
            held = [self._bought[number] for number in spare]
            both = sparse.hstack([effects[:, spare], rows.effects(taken, credit_share)])
            if is_enough(change := _cheapest(held, taken, both, room)):
                drafts.append((change.saving, held, taken))
        for _, held, taken in sorted(drafts, key=lambda draft: -draft[0])[:_MOST_TRIALS]:
            for _ in range(_ATTEMPTS):
                both = sparse.hstack([rows.effects(held), rows.effects(taken, credit_share)])
                if not is_enough(change := _cheapest(held, taken, both, rows.room())):
                    break
                if rows.tried(change) is not None:
                    return change
        return None

    def relief(
        self, credit_share: float, states: set[int], least_points: float, money: float
    ) -> Change | None:
        """Find an offer that lessens what is broken in these states by more than so many points.

        It must not cost more than the money that the budget has left.
        """
        rows = self.rows

        def sized(lot: Lot) -> tuple[float, float, Flags]:
            """Return the MW that fit and help, the points that they remove, and the rows."""
            per_mw, broken = rows.effects([lot], credit_share).toarray()[:, 0], rows.broken(states)
            relieved = (broken > 0) & (per_mw < 0)
            wanted = (broken[relieved] / -per_mw[relieved]).max(initial=lot.least_mw)
            affordable = (money - lot.fee) / lot.cost_per_mw if lot.cost_per_mw > 0 else np.inf
            mw = lot.at_most(max(min(wanted, affordable, _fitting(rows.room(), per_mw)), 0.0))
            return mw, float(np.minimum(broken, -per_mw * mw)[relieved].sum()), relieved

        if not (is_broken := rows.broken(states) > 0).any():
            return None
        reach = -(rows.effects(self._offered, credit_share).minimum(0).T @ is_broken)
        reach *= [lot.mw for lot in self._offered]
        hopeful = [
            self._offered[number] for number in _largest(reach, least_points, MOST_CANDIDATES)
        ]
        lots = [whole for lot in hopeful if (whole := lot.completed())]
        for lot in sorted(lots, key=lambda lot: -sized(lot)[1])[:_MOST_TRIALS]:
            for _ in range(_ATTEMPTS):
                mw, points, relieved = sized(lot)
                if points <= least_points:
                    break
                if (moved := rows.tried(change := Change([(lot, mw)]))) is not None:
                    removed = rows.broken(states) - rows.broken(states, moved)
                    if removed[relieved].sum() > least_points:
                        return change
                    break
        return None

    def bought_for_a_trace(self, trace_share: float, least_cost: float) -> Lot | None:
        """Find a lot that no limit needs, but for those on which it has less than that share.

        Its effect is judged both with it and without it, since a large lot can reverse a flow.
        Its size does not count: the last sliver that a limit needs, or a budget buys, is no trace.
        """
        if not self.rows.are_complete:
            return None
        costs = np.array([lot.cost(lot.mw) for lot in self._bought])
        costs[_relieves(self.rows.effects(self._bought, trace_share, least_points=0))] = 0
        for number in _largest(costs, least_cost, _MOST_TRIALS):
            lot = self._bought[number]
            flows = dict(self.rows.flows(Change([(lot, -lot.mw)])))
            without = {state: moved for state, moved in flows.items() if moved}
            needing = {state: self.rows.worse(state, moved) for state, moved in without.items()}
            count = sum(map(len, needing.values()))
            if len(without) < len(flows) or not 0 < count <= MOST_CANDIDATES:
                continue
            for state, limits in needing.items():
                without[state].follow(limits)
            if not _relieves(Rows(without).effects([lot], trace_share, least_points=0))[0]:
                return lot
        return None

    def _candidates(self, credit_share: float) -> Iterator[tuple[list[Lot], Integers]]:
        """Yield what to take up, and which of the bought lots may then be given back."""
        costs = np.array([lot.cost(lot.mw) for lot in self._bought])
        serving: dict[int, list[int]] = defaultdict(list)
        for number in _largest(costs, 0.0, len(costs)):
            for state in self._bought[number].served_states:
                serving[state].append(number)

        def with_spare(taken: list[Lot], states: set[int]) -> tuple[list[Lot], Integers]:
            dearest = {number for state in states for number in serving[state][:_MOST_GIVEN_BACK]}
            growing = {lot.bid for lot in taken}
            others = [
                number for number in sorted(dearest) if self._bought[number].bid not in growing
            ]
            return taken, np.array(others, np.intp)

        yield from (with_spare([], {state}) for state in list(serving))
        together: dict[int, list[Lot]] = defaultdict(list)
        for number in _largest(self._promise(credit_share), 0.0, MOST_CANDIDATES):
            if lot := self._offered[number].completed():
                yield with_spare([lot], lot.served_states)
                if not lot.stands_alone:
                    together[lot.injections[0].state].append(lot)
        for state, lots in together.items():
            if len(lots) > 1:
                yield with_spare(lots[:_MOST_TOGETHER], {state})

    def _promise(self, credit_share: float) -> Floats:
        """Estimate the most that each offered lot could save.

        On each row its relief, and the room that is there already, could replace bought relief.
        That is valued at the row's dearest price per point, and the lot's own cost is taken off.
        """
        room = self.rows.room()
        dearest_per_point, bought_points = np.zeros(len(room)), np.zeros(len(room))
        row, lot, relief = _relief_cells(self.rows.effects(self._bought, credit_share))
        mw = np.array([bought.mw for bought in self._bought])
        price = np.array([bought.cost(bought.mw) / bought.mw for bought in self._bought])
        np.maximum.at(dearest_per_point, row, price[lot] / relief)
        np.add.at(bought_points, row, relief * mw[lot])

        row, lot, relief = _relief_cells(self.rows.effects(self._offered, credit_share))
        mw = np.array([offered.mw for offered in self._offered])
        replaced = np.minimum(relief * mw[lot] + room[row], bought_points[row])
        worth, useful_mw = np.zeros(len(mw)), np.zeros(len(mw))
        np.maximum.at(worth, lot, replaced * dearest_per_point[row])
        np.maximum.at(useful_mw, lot, np.minimum(bought_points[row] / relief, mw[lot]))
        costs = [
            offered.cost(offered.mw if offered.cost_per_mw < 0 else max(useful, offered.least_mw))
            for offered, useful in zip(self._offered, useful_mw.tolist(), strict=True)
        ]
        return np.asarray(worth - costs)


def _cheapest(held: list[Lot], taken: list[Lot], effects: Any, room: Floats) -> Change:
    """Take up as much as fits, then give back as much as the rows allow, the dearest first.

    `effects` has a column for each lot that is held, then for each that is taken.
    """
    lots, effects = [*held, *taken], effects.tocsr()
    moved_rows = np.flatnonzero(np.diff(effects.indptr))
    per_mw, room = effects[moved_rows].toarray().T, room[moved_rows]
    cleared_mw = np.array([lot.mw for lot in held] + [0.0] * len(taken))
    widest_mw = cleared_mw.copy()
    for number, lot in enumerate(taken, start=len(held)):
        widest_mw[number] = lot.at_most(_fitting(room, per_mw[number]))
        room = room - widest_mw[number] * per_mw[number]

    def giving_back(order: Integers) -> Change:
        mw, room_left = widest_mw.copy(), room
        for number in order[costs[order] > 0].tolist():
            spare = _fitting(room_left, -per_mw[number])
            kept = 0.0 if spare >= mw[number] else max(mw[number] - spare, lots[number].least_mw)
            room_left, mw[number] = room_left + (mw[number] - kept) * per_mw[number], kept
        changed = np.flatnonzero(mw != cleared_mw)[::-1]
        savings = [
            lots[number].cost(cleared_mw[number]) - lots[number].cost(mw[number])
            for number in changed
        ]
        steps = [(lots[number], mw[number] - cleared_mw[number]) for number in changed]
        return Change(steps, sum(savings), sum(max(saving, 0.0) for saving in savings))

    costs = np.array([lot.cost(mw) for lot, mw in zip(lots, widest_mw.tolist(), strict=True)])
    per_point = costs / np.maximum(-widest_mw * per_mw.min(axis=1, initial=0.0), 1e-12)
    is_taken = np.arange(len(lots)) >= len(held)
    # A single offer is trimmed last, or it would only undo itself. Several compete with the rest.
    by_merit_order = np.lexsort((-per_point, is_taken & (len(taken) == 1)))
    # Giving back small lots first could use up the room that a large whole block needs.
    by_whole_cost = np.lexsort((-costs, is_taken))
    return max(map(giving_back, (by_merit_order, by_whole_cost)), key=lambda change: change.saving)


def _fitting(room: Floats, per_mw: Floats) -> float:
    """Return the MW that the rows have room for."""
    harms = per_mw > 0
    return max(float((room[harms] / per_mw[harms]).min(initial=np.inf)) * (1 + _ROUNDING), 0.0)


def _relief_cells(effects: Any) -> tuple[Integers, Integers, Floats]:
    """Return the row, the lot and the points per MW of each relief."""
    cells = effects.tocoo()
    is_relief = cells.data < 0
    return cells.row[is_relief], cells.col[is_relief], -cells.data[is_relief]


def _relieves(effects: Any) -> Flags:
    return np.asarray((effects < 0).sum(axis=0)).ravel() > 0


def _largest(values: Floats, above: float, count: int) -> list[int]:
    order = np.argsort(-values, kind="stable")
    return list(order[values[order] > above][:count].tolist())
