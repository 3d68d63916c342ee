"""Whether what an answer says of faults agrees with pandapower, which runs them one by one.

Excess over a limit is in points: percent of a rating, or percent of nominal voltage.
"""

import random
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from flexclear.contracts.flex.security import CutOff, WorstCase
from flexclear.core.arrays import Floats
from flexclear.core.grid.limits import LOADING_TOLERANCE_PERCENT, Violation
from flexclear.core.powerflow.reference import ReferenceState
from flexclear.flex.engine.case import GridDay
from flexclear.flex.engine.verifier.flows import AGREEMENT, MW, Injections, added_power, unsupplied
from flexclear.flex.engine.verifier.gauge import Gauge, SplitState
from flexclear.flex.engine.verifier.sources import Added
from flexclear.flex.engine.verifier.splits import SplitFlow

MOST_STATES_OF_A_PURCHASE, MOST_STATES_OF_A_STUDY = 2500, 150
"""Of more states than these, half are drawn from those that the answer names, and half from all."""
_AGREE = AGREEMENT["percent"]
_SURELY_BROKEN = LOADING_TOLERANCE_PERCENT + _AGREE

State = tuple[str, int]
"""A contingency and a period."""


@dataclass(frozen=True)
class Run:
    """One state after a fault. An excess is None where the flow diverges."""

    fault: str
    period: int
    before: Floats | None
    after: Floats | None
    lost_mw: Mapping[tuple[str | None, int | None], float] | None
    """The consumers that the fault cuts off. A flow that diverges cannot tell them."""
    split_before: SplitState | None = None
    split_after: SplitState | None = None
    """Where aggregators have a choice, each excess is that of the worst split that was run."""


class Faults:
    """It runs a day's contingencies, or a sample of them."""

    def __init__(
        self, day: GridDay, reference: SplitFlow, named: Collection[State], most: int, seed: str
    ) -> None:
        self.day, self._reference, self.gauge = day, reference, reference.gauge
        self.positions = {fault.name: fault.switch_position for fault in day.faults()}
        names, periods = list(self.positions), day.coming_periods
        self.count = len(names) * len(periods)
        self.unknown = sorted(
            state for state in {*named} if state[0] not in self.positions or state[1] not in periods
        )
        draw, chosen = random.Random(seed), list[State]()
        numbers: Sequence[int] = range(self.count)
        if self.count > most:
            chosen = sorted({*named} - {*self.unknown})
            chosen = draw.sample(chosen, min(len(chosen), most // 2))
            numbers = draw.sample(numbers, min(most - len(chosen), most // 2))
        chosen += [
            (names[number // len(periods)], periods[number % len(periods)]) for number in numbers
        ]
        self.chosen = sorted({*chosen})
        """They are sorted by fault, so that pandapower can keep its matrices between runs."""

    def state(
        self, fault: str, period: int, added: Added, keep: bool = False
    ) -> ReferenceState | None:
        position = self.positions[fault]
        return self._reference.state(period, added, in_series=True, fault=position, keep=keep)

    def excess(self, fault: str, period: int, added: Added) -> Floats | None:
        state = self.state(fault, period, added)
        return None if state is None else self.gauge.excess(state, after_fault=True)

    def runs(self, awarded: Injections | None = None) -> Iterator[Run]:
        """Run the chosen states before and after the awards, and keep none of them."""
        committed = added_power(self.day)
        periods = sorted({period for _, period in self.chosen})
        intact = {period: self._reference.state(period, committed[period]) for period in periods}
        for fault, period in self.chosen:
            later = state = self.state(fault, period, committed[period])
            after = before = None if state is None else self.gauge.excess(state, after_fault=True)
            if awarded is not None and awarded[period] != committed[period]:
                later = self.state(fault, period, awarded[period])
                after = None if later is None else self.gauge.excess(later, after_fault=True)
            lost = None
            if state and (supplied := intact[period]):
                is_lost = np.isnan(state.vm_pu) & np.isfinite(supplied.vm_pu)
                dark = replace(state, vm_pu=np.where(is_lost, np.nan, 1.0))
                lost = {key[2:]: mw for key, mw in unsupplied(self._reference, period, dark)}
            splits = (at if isinstance(at, SplitState) else None for at in (state, later))
            yield Run(fault, period, before, after, lost, *splits)

    def unknown_faults(self) -> Iterator[str]:
        for fault, period in self.unknown:
            yield f"the case has no contingency {fault} in period {period}"

    def scope(self) -> tuple[list[str], list[str]]:
        """Say what is proven, and what is not."""
        if len(self.chosen) == self.count:
            return ["pandapower has run every contingency in every period."] * bool(self.count), []
        return [], [
            f"Of {self.count:,} states after a fault, pandapower has run {len(self.chosen):,}: "
            "some that the answer names, and a random sample. The others rest on the batch flow."
        ]


def named_states(*listings: Iterable[Violation | CutOff | WorstCase]) -> set[State]:
    return {(row.contingency, row.period) for rows in listings for row in rows if row.contingency}


@dataclass
class Listing:
    """A list of violations, which has each limit's worst fault in each period."""

    gauge: Gauge
    violations: Sequence[Violation]
    _points: dict[int, dict[int, float]] = field(default_factory=lambda: defaultdict(dict))
    _limits: dict[State, list[int]] = field(default_factory=lambda: defaultdict(list))
    _diverged: set[State] = field(default_factory=set)
    _strays: list[Violation] = field(default_factory=list)

    def __post_init__(self) -> None:
        for found in self.violations:
            limit = self.gauge.numbers.get((found.kind, found.element or "", found.index or 0))
            if found.contingency is None:
                continue
            if found.kind == "diverged":
                self._diverged.add((found.contingency, found.period))
            elif limit is None:
                self._strays.append(found)
            else:
                self._points[found.period][limit] = (found.size or 0.0) * (
                    100 if found.unit == "pu" else 1
                )
                self._limits[found.contingency, found.period].append(limit)

    def stray_faults(self) -> Iterator[str]:
        for found in self._strays:
            yield f"{found.kind} at {found.element} {found.index} is no limit of the grid"

    def faults(self, run: Run, excess: Floats | None, split: SplitState | None) -> Iterator[str]:
        where, listed = f"after {run.fault} in period {run.period}", self._points[run.period]
        if (excess is None) != ((run.fault, run.period) in self._diverged):
            yield f"only one of the two power flows diverges {where}"
        if excess is None:
            return
        for limit in np.flatnonzero(excess > _SURELY_BROKEN).tolist():
            slack = split.understatement[limit] if split and limit in listed else 0.0
            if excess[limit] > listed.get(limit, 0.0) + slack + _SURELY_BROKEN:
                yield f"pandapower finds {self.gauge.describe(limit)} {where}, unreported"
        for limit in self._limits[run.fault, run.period]:
            if abs(excess[limit] - listed[limit]) > _AGREE + (split.doubt[limit] if split else 0.0):
                yield f"{self.gauge.describe(limit)} {where} differs from pandapower's"

    def before(self, run: Run) -> Floats | None:
        """Return the excess before the awards, as listed where another split may well give that."""
        if run.before is None or run.split_before is None:
            return run.before
        listed, points = self._points[run.period], np.zeros(len(run.before))
        points[[*listed]] = [*listed.values()]
        return np.asarray(points.clip(run.before, run.split_before.highest_possible(run.before)))


def worsening_faults(congestions: Listing, run: Run) -> Iterator[str]:
    if (before := congestions.before(run)) is None:
        return
    where = f"after {run.fault} in period {run.period}"
    if run.after is None:
        yield f"the awards leave no power flow {where}"
    else:
        for limit in np.flatnonzero(run.after > np.maximum(before, 0.0) + _SURELY_BROKEN).tolist():
            yield f"the awards cause or worsen {congestions.gauge.describe(limit)} {where}"


def cut_off_faults(listed: Mapping[str, CutOff], run: Run) -> Iterator[str]:
    if run.lost_mw is None:
        return
    stated, lost = listed.get(run.fault), run.lost_mw
    total, slack = sum(lost.values()), MW * (1 + len(lost))
    if total > (stated.mw if stated else 0.0) + slack:
        yield f"{run.fault} cuts off {total:.6g} MW in period {run.period}, beyond what is reported"
    elif stated and stated.period == run.period:
        is_true = all(
            abs(lost.get((consumer.element, consumer.index), 0.0) - (consumer.size or 0.0)) <= MW
            for consumer in stated.consumers
        )
        if not is_true or abs(total - stated.mw) > slack or stated.consumer_count != len(lost):
            yield f"pandapower finds other consumers cut off by {run.fault} than are reported"


class WorstCases:
    """Each limit's worst case must be found where it is said to be, and no run may exceed it."""

    def __init__(self, gauge: Gauge, worst_cases: Sequence[WorstCase]) -> None:
        self._gauge, self._peak = gauge, np.full(gauge.count, -np.inf)
        self._limits: dict[State, list[int]] = defaultdict(list)
        bounds = gauge.bounds(after_fault=True)
        for worst in worst_cases:
            limit = gauge.numbers[worst.kind, worst.element, worst.index]
            points_per_unit = {"overload": 1, "undervoltage": -100}.get(worst.kind, 100)
            self._peak[limit] = points_per_unit * (worst.value - bounds[limit])
            self._limits[worst.contingency, worst.period].append(limit)
        self._idle = np.where(np.arange(gauge.count) < gauge.branch_count, -bounds, -np.inf)

    def faults(self, run: Run) -> Iterator[str]:
        if run.before is None:
            return
        excess, where = (
            np.maximum(run.before, self._idle),
            f"after {run.fault} in period {run.period}",
        )
        peak, doubt = self._peak, np.zeros(len(excess))
        if split := run.split_before:  # A limit that holds need not have had its worst split run.
            peak = np.where(peak > 0, peak + split.understatement, 0.0)
            doubt = np.where(self._peak > 0, split.doubt, np.inf)
        for limit in np.flatnonzero(excess > peak + _SURELY_BROKEN).tolist():
            yield f"{self._gauge.describe(limit)} is nearer {where} than in its worst case"
        for limit in self._limits[run.fault, run.period]:
            if abs(excess[limit] - self._peak[limit]) > _AGREE + doubt[limit]:
                yield f"the worst case of {self._gauge.describe(limit)} is not found {where}"


def insecurity_faults(insecure: Collection[int], run: Run) -> Iterator[str]:
    if run.period not in insecure and (run.before is None or run.before.max() > _SURELY_BROKEN):
        yield f"period {run.period} is said to be secure, but {run.fault} congests it"
