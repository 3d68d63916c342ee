"""Whether what a result says of each state agrees with pandapower's power flow.

Excess over a limit is in points: percent of a rating, or percent of nominal voltage.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from flexclear.contracts.flex.tender_clearing import StateViolation
from flexclear.core.arrays import Flags, Floats
from flexclear.core.grid.demand import fixed_demand
from flexclear.core.grid.limits import LOADING_TOLERANCE_PERCENT
from flexclear.core.powerflow.reference import ReferenceState
from flexclear.flex.engine.tenders.days import StatePeriod
from flexclear.flex.engine.tenders.verifier.answer import MW, Address, WindowAnswer, address_of
from flexclear.flex.engine.verifier.flows import AGREEMENT
from flexclear.flex.engine.verifier.gauge import SplitState
from flexclear.flex.engine.verifier.sources import OfPortfolio, Place, Source
from flexclear.flex.engine.verifier.splits import SplitFlow

_AGREEMENT_POINTS = AGREEMENT["percent"]
_SURELY_BROKEN = LOADING_TOLERANCE_PERCENT + _AGREEMENT_POINTS
_NEAR_POINTS = 0.1
"""A limit with less headroom than this may have held the purchase back."""


class CheckedState:
    """One state as pandapower finds it, without the result's dispatch and with it."""

    def __init__(self, reference: SplitFlow, source: StatePeriod, answer: WindowAnswer) -> None:
        self.answer, self.finding = answer, answer.findings[source.state]
        self.label = source.state or f"the grid file's powers for {source.window}"
        self._reference, self._gauge, self._period = reference, reference.gauge, source.period
        self._fault = source.fault.switch_position if source.fault else ()
        self._sign = 1 if answer.window.direction == "up" else -1
        added: dict[Place, complex] = {
            OfPortfolio(at, answer.window.direction) if isinstance(at, str) else at: self._sign * mw
            for at, mw in answer.dispatch_by_address(self.finding).items()
            if mw > 0
        }
        self.before = reference.state(self._period, {}, fault=self._fault)
        self.after = reference.state(self._period, added, fault=self._fault)

    def congestion_faults(self) -> Iterator[str]:
        yield from self._listing_faults(self.finding.before, self.before)
        if self.before and abs((mw := self._unsupplied_mw()) - self.finding.unsupplied_mw) > MW:
            yield f"{mw:g} MW are not supplied in {self.label}"

    def remaining_faults(self) -> Iterator[str]:
        return self._listing_faults(self.finding.remaining, self.after)

    def harm_faults(self) -> Iterator[str]:
        if self.before and not self.after:
            yield f"the dispatch makes the power flow of {self.label} diverge"
        elif self.before and self.after:
            allowed = self._excess(self.before).clip(0) + _SURELY_BROKEN
            for limit in np.flatnonzero(self._excess(self.after) > allowed).tolist():
                yield f"the dispatch causes or worsens {self._describe(limit)}"

    def has_room_at(self, bus: int) -> bool:
        """Say whether the bus is live, and a little more dispatch there strains no near limit."""
        position = self._gauge.positions[bus]
        if self.after is None or np.isnan(self.after.vm_pu[position]):
            return False
        return not self._is_straining[position]

    @cached_property
    def _is_straining(self) -> Flags:
        assert self.after is not None
        near = np.flatnonzero(self._excess(self.after) > -_NEAR_POINTS)
        if not len(near):
            return np.zeros(len(self.after.vm_pu), bool)
        return np.asarray(
            (self._sign * self._gauge.gradients(self.after, near).real > 0).any(axis=0)
        )

    @cached_property
    def effectiveness(self) -> dict[Address, Floats] | None:
        """This is each address's relief by broken limit, as a share of the best bus's.

        A portfolio has the mean over all that it offers, from its worst members. It is None where
        the state has no flow. It rests on the listed violations, which have a check of their own.
        """
        if self.before is None:
            return None
        numbers = (self._number(violation) for violation in self.finding.before)
        limits = np.array(sorted({number for number in numbers if number is not None}), np.intp)
        harm = np.zeros((0, len(self.before.vm_pu)))
        if len(limits):
            harm = self._sign * np.nan_to_num(self._gauge.gradients(self.before, limits).real)
            harm /= np.abs(harm).max(axis=1, keepdims=True).clip(1e-9)
        answer, positions = self.answer, self._gauge.positions
        offered_mw = {address_of(bid): 0.0 for bid, _ in answer.awards}
        for bid, _ in answer.awards:
            if bid.portfolio and not answer.bars(bid):
                offered_mw[bid.portfolio] += answer.most_mw(bid)
        found = {}
        for address, offered in offered_mw.items():
            members = answer.members[address] if isinstance(address, str) else {address: MW}
            capacity_mw = np.array([*members.values()])
            mw = min(max(offered, MW), capacity_mw.sum())
            own = harm[:, [positions[bus] for bus in members]]
            split = Source(np.array([*members]), capacity_mw, mw, mw, 1).worst(own)
            found[address] = (-(split * own).sum(axis=1) / mw).clip(0)
        return found

    def _excess(self, state: ReferenceState) -> Floats:
        return self._gauge.excess(state, after_fault=bool(self._fault))

    def _number(self, violation: StateViolation) -> int | None:
        key = violation.kind, violation.element or "", violation.index or 0
        return self._gauge.numbers.get(key)

    def _describe(self, limit: int) -> str:
        return f"{self._gauge.describe(limit)} in {self.label}"

    def _listing_faults(
        self, listed: Sequence[StateViolation], state: ReferenceState | None
    ) -> Iterator[str]:
        if state is None:
            if [violation.kind for violation in listed] != ["diverged"]:
                yield f"the power flow of {self.label} diverges, which is not reported"
            return
        excess, bounds = self._excess(state), self._gauge.bounds(bool(self._fault))
        points = np.zeros(len(excess))
        for violation in listed:
            size = violation.size or 0.0
            if (limit := self._number(violation)) is None or size <= 0:
                yield f"pandapower does not find the {violation.kind} that {self.label} reports"
                continue
            unit = "percent" if violation.kind == "overload" else "pu"
            points[limit] = size if unit == "percent" else 100 * size
            value = bounds[limit] + (-size if violation.kind == "undervoltage" else size)
            is_same = (violation.limit, violation.unit) == (bounds[limit], unit)
            if not is_same or abs((violation.value or 0.0) - value) > MW:
                yield f"{self._describe(limit)} is not given as {value:g} against {bounds[limit]:g}"
        lowest, highest = excess, excess
        if isinstance(state, SplitState):  # Two searches may find slightly different worst splits.
            lowest = excess - np.where(points > 0, state.understatement, 0.0)
            highest = state.highest_possible(excess)
        is_overstated = (points > 0) & (points > highest + _AGREEMENT_POINTS)
        for limit in np.flatnonzero((lowest > points + _SURELY_BROKEN) | is_overstated).tolist():
            yield (
                f"{self._describe(limit)} is reported as {points[limit]:.5g} points, "
                f"and pandapower finds {excess[limit]:.5g}"
            )

    def _unsupplied_mw(self) -> float:
        assert self.before is not None
        if not (is_dead := np.isnan(self.before.vm_pu)).any():
            return 0.0
        grid = self._reference.grid(self._period, self._fault)
        powers = self._reference.powers(self._period)
        demand = [(bus, mw) for *_, bus, mw in fixed_demand(grid)]
        for name in ("load", "storage"):
            table = grid.table(name)
            columns = table.column("in_service"), table.column("bus"), powers[name][:, 0].tolist()
            demand += [(bus, mw) for is_on, bus, mw in zip(*columns, strict=True) if is_on]
        return float(
            sum(mw for bus, mw in demand if mw > 0 and is_dead[self._gauge.positions[bus]])
        )
