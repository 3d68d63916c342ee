"""Checks a need scan against pandapower. It knows nothing of how the needs were found."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from importlib.metadata import version
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from flexclear.contracts.common import Verification
from flexclear.contracts.flex.need_scans import Constraint, Moment, NeedScanResult, WorstStates
from flexclear.contracts.verification import check, report
from flexclear.core.grid.limits import LOADING_TOLERANCE_PERCENT
from flexclear.flex.engine.needs.case import NeedCase
from flexclear.flex.engine.needs.record import Record
from flexclear.flex.engine.verifier.need_flows import Limit, Measured, ReferenceYear
from flexclear.flex.engine.verifier.need_totals import Totals

MOST_PEAKS, RANDOM_STATES, BORDER_STATES, SAMPLED_NEEDS = 100, 20, 10, 10
"""Border states are the periods just before and after a need, where a miss is most likely."""
_BROKEN = LOADING_TOLERANCE_PERCENT
_AGREEMENT_POINTS = 2e-3
"""Two power flow programs agree on an excess to within so many points."""
_SLACK_SHARE = 0.02
"""So much less than a peak is not enough, and so much more than any other need is."""


class _State(NamedTuple):
    period: int
    contingency: str | None


class _Claim(NamedTuple):
    constraint: Constraint
    period: int
    mw: float
    moment: Moment | None
    """This is given for the peak of a window."""


def verify_needs(
    case: NeedCase,
    result: NeedScanResult,
    worst: WorstStates,
    record: Record,
    on_share: Callable[[float], None] = lambda _: None,
) -> Verification:
    checker, totals = _Checker(case, result, record), Totals(case, result, record)
    random = np.random.default_rng(case.assumptions.seed)
    peaks = checker.peaks()
    claims: dict[_State, list[_Claim]] = {state: [] for state in checker.sample(random)}
    for claim in (*peaks[:MOST_PEAKS], *checker.sampled_needs(random)):
        claims.setdefault(_State(claim.period, claim.constraint.contingency), []).append(claim)
    for done, state in enumerate(checker.in_quickest_order(list(claims))):
        on_share(done / len(claims))
        checker.run(state, claims[state])
    faults = checker.faults
    checks = [
        check("no_violation_missed", faults["missed"]),
        check("violations_are_real", faults["unreal"]),
        check("need_removes_violation", faults["too little"]),
        check("peak_is_least", faults["too much"], "optimality"),
        check("worst_states", checker.worst_state_faults(worst)),
        check("windows_and_totals", totals.window_faults()),
        check("costs", totals.cost_faults()),
    ]
    states = result.periods * (1 + result.contingencies)
    proven = [
        f"pandapower finds the same violations in {len(claims):,} of the {states:,} states: the "
        "worst ones, and a seeded sample of the others.",
        f"At the peak of {min(len(peaks), MOST_PEAKS):,} of the {len(peaks):,} windows, the stated "
        "MW at the best bus remove the violation.",
        "The windows hold every period of need, and their totals and the costs add up.",
    ]
    not_proven = [
        "The other states had the scan's own AC power flow only.",
        "The reading of the tables and the growth are shared with the scan.",
        "Effectiveness and lost supply are not checked, nor that no bus is better than the best.",
    ]
    if checker.has_controls:
        not_proven.append("Taps and reactive limits act, so a smaller power may be enough too.")
    return report(f"pandapower {version('pandapower')}", checks, proven, not_proven)


class _Checker:
    def __init__(self, case: NeedCase, result: NeedScanResult, record: Record) -> None:
        self._timeline, self._result, self._record = case.year.timeline, result, record
        self._reference, self._elements = ReferenceYear(case), case.powers.elements
        self._contingencies = [None, *(fault.name for fault in case.contingencies)]
        self._constraints = defaultdict(list)
        for constraint in result.constraints:
            self._constraints[constraint.contingency].append(constraint)
        self.has_controls = self._reference.has_controls
        self.faults: dict[str, list[str]] = defaultdict(list)

    def peaks(self) -> list[_Claim]:
        """List the peak of each constraint, and then the peaks of their other windows."""
        by_constraint = [
            [
                _Claim(constraint, self._period(window.worst[0]), window.peak_mw, window.worst[0])
                for window in sorted(constraint.windows, key=lambda window: -window.peak_mw)
            ]
            for constraint in self._result.constraints
        ]
        return [claim for rank in zip_longest(*by_constraint) for claim in rank if claim]

    def sample(self, random: np.random.Generator) -> Iterator[_State]:
        count, constraints = self._result.periods, self._result.constraints
        for _ in range(RANDOM_STATES):
            contingency = self._contingencies[random.integers(len(self._contingencies))]
            yield _State(int(random.integers(count)), contingency)
        for at in random.integers(len(constraints), size=BORDER_STATES) if constraints else ():
            periods = self._record.series(constraints[at].id).periods
            border = np.setdiff1d(np.r_[periods - 1, periods + 1].clip(0, count - 1), periods)
            if len(border):
                yield _State(int(random.choice(border)), constraints[at].contingency)

    def sampled_needs(self, random: np.random.Generator) -> Iterator[_Claim]:
        constraints = self._result.constraints
        for at in random.integers(len(constraints), size=SAMPLED_NEEDS) if constraints else ():
            series = self._record.series(constraints[at].id)
            cell = random.integers(len(series.periods))
            yield _Claim(constraints[at], int(series.periods[cell]), float(series.mw[cell]), None)

    def in_quickest_order(self, states: list[_State]) -> list[_State]:
        """pandapower keeps its matrices for as long as the ratings and switches stay the same."""
        season = self._reference.season
        return sorted(states, key=lambda at: (season(at.period), at.contingency or "", at.period))

    def run(self, state: _State, claims: list[_Claim]) -> None:
        if state.period in self._record.unsolved.get(state.contingency, ()):
            return
        if (measured := self._reference.measure(*state)) is None:
            self.faults["missed"].append(f"pandapower finds no solution {self._when(state)}")
            return
        self._compare(state, measured)
        for claim in claims:
            self._try(state, claim, measured.of(_limit(claim.constraint)))

    def worst_state_faults(self, worst: WorstStates) -> Iterator[str]:
        starts = {period.start for period in worst.periods}
        for constraint in self._result.constraints:
            for window in constraint.windows:
                kept = worst.windows.get(window.id)
                if not kept or (kept.contingency, kept.moments) != (
                    constraint.contingency,
                    window.worst,
                ):
                    yield f"the worst states of {window.id} are not those of the result"
                if not starts.issuperset(moment.start for moment in window.worst):
                    yield f"a worst state of {window.id} has no powers"
        for period in worst.periods:
            mva = self._reference.mva(
                int(np.searchsorted(self._timeline.starts, period.start.timestamp()))
            )
            is_same = np.allclose([period.p_mw, period.q_mvar], [mva.real, mva.imag], 0, 1e-8)
            if not is_same or worst.elements != self._elements:
                yield f"the powers of {period.start:%Y-%m-%d %H:%M} UTC are not those of the case"

    def _compare(self, state: _State, measured: Measured) -> None:
        """A worse bus stands for others, and the intact grid for a fault that adds nothing."""
        stated = dict(self._stated(state))
        for limit, excess in stated.items():
            if not abs(measured.of(limit) - excess) <= _AGREEMENT_POINTS:
                self.faults["unreal"].append(
                    f"the {_words(limit)} is {measured.of(limit):.4f} points and not "
                    f"{excess:.4f} {self._when(state)}"
                )
        if state.contingency is not None:
            stated = dict(self._stated(_State(state.period, None))) | stated
        worst_voltages: dict[str, float] = defaultdict(float)
        for limit, excess in stated.items():
            if limit[0] != "overload":
                worst_voltages[limit[0]] = max(worst_voltages[limit[0]], excess)
        for limit, excess in measured.beyond(_BROKEN + _AGREEMENT_POINTS).items():
            known = max(stated.get(limit, 0.0), worst_voltages[limit[0]])
            if excess > known + _BROKEN + _AGREEMENT_POINTS:
                self.faults["missed"].append(f"the {_words(limit)} is missed {self._when(state)}")

    def _try(self, state: _State, claim: _Claim, excess: float) -> None:
        constraint, mw, moment = claim.constraint, claim.mw, claim.moment
        limit, sign = _limit(constraint), 1 if constraint.direction == "up" else -1

        def left_by(mw: float) -> float:
            relieved = self._reference.measure(*state, {constraint.best_bus: sign * mw})
            return relieved.of(limit) if relieved else np.inf

        where = f"{mw:g} MW for the {_words(limit)} {self._when(state)}"
        if moment:
            points = abs(moment.value - moment.limit) * (1 if constraint.unit == "percent" else 100)
            if not abs(points - excess) <= _AGREEMENT_POINTS:
                self.faults["unreal"].append(f"the value is not {moment.value} with {where}")
        if not mw:
            return
        if left_by(mw if moment or self.has_controls else mw * (1 + _SLACK_SHARE)) > _BROKEN:
            self.faults["too little"].append(f"{where} are not enough")
        is_telling = _SLACK_SHARE * excess > _AGREEMENT_POINTS and mw == constraint.peak_mw
        if is_telling and not self.has_controls and left_by(mw * (1 - _SLACK_SHARE)) <= 0:
            self.faults["too much"].append(f"{where} are more than is needed")

    def _stated(self, state: _State) -> Iterator[tuple[Limit, float]]:
        for constraint in self._constraints[state.contingency]:
            series = self._record.series(constraint.id)
            for excess in series.excess[series.periods == state.period].tolist():
                yield _limit(constraint), excess

    def _period(self, moment: Moment) -> int:
        return int(np.searchsorted(self._timeline.starts, moment.start.timestamp()))

    def _when(self, state: _State) -> str:
        after = "" if state.contingency is None else f" after {state.contingency}"
        return f"at {self._timeline.start_of(state.period):%Y-%m-%d %H:%M} UTC{after}"


def _limit(constraint: Constraint) -> Limit:
    return constraint.kind, constraint.element, constraint.index


def _words(limit: Limit) -> str:
    return "{} of {} {}".format(*limit)
