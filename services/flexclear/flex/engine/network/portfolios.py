"""A day's portfolios and commitments, as the optimiser's places and each period's freedom."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from itertools import product

import numpy as np

from flexclear.contracts.flex.clearing import Block, Commitment, Direction
from flexclear.core.arrays import Complexes, Floats, Integers
from flexclear.flex.engine.case import FlexCase, GridDay
from flexclear.flex.engine.network.freedom import Freedom, Members

_DIRECTIONS: tuple[Direction, Direction] = ("up", "down")
_ALL_DAY = 0


class Portfolios:
    """A portfolio that a bid names and the case does not list has no capacity."""

    def __init__(self, day: GridDay, node_of: Mapping[int, int]) -> None:
        self._node_of, self.first_place = node_of, max(node_of.values()) + 1
        blocks, held, names = (
            list[Block](),
            list[Block](),
            {row.portfolio for row in day.portfolios},
        )
        if isinstance(day, FlexCase):
            blocks = [block for block in (*day.blocks, *day.held_options) if block.portfolio]
            held = [block for block in day.held_options if block.portfolio]
            names.update(block.portfolio for block in blocks if block.portfolio)
            names.update(profile.portfolio for profile in day.profiles if profile.portfolio)
        ways = product(sorted(names), _DIRECTIONS)
        self._numbers = {way: number for number, way in enumerate(ways)}
        self.count = len(self._numbers)
        self.has_freedom = bool(names) or not all(line.is_firm for line in day.commitments)
        self._usual = self._usual_mva_per_mw(blocks)
        self._held_mw: dict[int, Floats] = defaultdict(lambda: np.zeros(self.count))
        for option in held:
            number = self._numbers[option.portfolio or "", option.direction]
            self._held_mw[option.period][number] += option.quantity_mw
        rows = defaultdict(list)
        for member in day.portfolios:
            for direction in [member.direction] if member.direction else _DIRECTIONS:
                row = self._numbers[member.portfolio, direction], node_of[member.bus]
                rows[member.period or _ALL_DAY].append((*row, member.capacity_mw))
        all_day = np.reshape(rows[_ALL_DAY], (-1, 3))
        self._members = {
            period: self._merged(np.vstack([all_day, own]) if period else all_day)
            for period, own in rows.items()
        }

    def number(self, portfolio: str | None, direction: Direction) -> int | None:
        """Return where a freedom's arrays have the portfolio, if the day knows it."""
        return self._numbers.get((portfolio or "", direction))

    def place(self, portfolio: str | None, bus: int, injected_mw: float) -> int:
        """Return the place of a move, whose direction is the sign of what it injects."""
        if portfolio is None:
            return self._node_of[bus]
        return self.first_place + self._numbers[portfolio, "up" if injected_mw > 0 else "down"]

    def committed(
        self, period: int, commitments: Iterable[Commitment]
    ) -> tuple[Complexes, Freedom | None]:
        """Part one period's commitments into the MVA by node that are certain, and the rest.

        A commitment stays at its bus if its portfolio has no member that could inject it.
        """
        members = self._members.get(period, self._members[_ALL_DAY])
        firm, on_offer = np.zeros((2, self.first_place + self.count), complex)
        at_nodes: dict[tuple[int, float], complex] = defaultdict(complex)
        for line in commitments:
            mva, place = complex(line.p_mw, line.q_mvar), self._node_of[line.bus]
            number = self.number(line.portfolio, "up" if line.p_mw > 0 else "down")
            if number is not None and line.p_mw and members.total_mw[number]:
                place = self.first_place + number
            if line.is_firm:
                firm[place] += mva
            elif place >= self.first_place:
                on_offer[place] += mva
            elif mva:
                at_nodes[place, round(float(np.angle(mva)), 9)] += mva
        nodes, portfolios = slice(self.first_place), slice(self.first_place, None)
        if not self.has_freedom:
            return firm[nodes], None
        return firm[nodes], Freedom(
            members,
            ordered=firm[portfolios],
            on_offer=on_offer[portfolios],
            held_mw=self._held_mw[period],
            open_nodes=np.array([node for node, _ in at_nodes], np.intp),
            open_mva=np.array([*at_nodes.values()], complex),
        )

    def all_members(self) -> Members:
        """Return the members of the whole day, each with the most that it has in any period."""
        tables = [
            np.column_stack([members.portfolio, members.node, members.capacity_mw])
            for members in self._members.values()
        ]
        return self._merged(np.vstack(tables), np.maximum)

    def _merged(self, rows: Floats, how: np.ufunc = np.add) -> Members:
        """Make one member of the rows that have the same portfolio and node."""
        keys: Integers = (rows[:, 0] * self.first_place + rows[:, 1]).astype(np.intp)
        distinct, member = np.unique(keys, return_inverse=True)
        how.at(capacity_mw := np.zeros(len(distinct)), member, rows[:, 2])
        portfolio, node = np.divmod(distinct, self.first_place)
        return Members(portfolio, node, capacity_mw, self._usual)

    def _usual_mva_per_mw(self, blocks: Iterable[Block]) -> Complexes:
        """A block's payback has the same Mvar for each MW, so both directions share the mean."""
        mva = np.zeros(self.count // 2, complex)
        for block in blocks:
            number = self._numbers[block.portfolio or "", "up"] // 2
            mva[number] += block.quantity_mw * complex(1, block.reactive_mvar_per_mw)
        upwards = 1 + 1j * mva.imag / np.where(mva.real > 0, mva.real, 1.0)
        return np.outer(upwards, [1, -1]).ravel()
