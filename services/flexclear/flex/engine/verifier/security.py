"""What a purchase says of faults, of switching actions, and of whether the grid is safe."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from flexclear.contracts.common import Check
from flexclear.contracts.flex.clearing import Purchase
from flexclear.contracts.flex.security import Remedy
from flexclear.contracts.verification import check
from flexclear.core.grid.limits import LOADING_TOLERANCE_PERCENT
from flexclear.flex.engine.case import FlexCase, GridDay
from flexclear.flex.engine.verifier import contingencies
from flexclear.flex.engine.verifier.contingencies import Faults, Listing, State
from flexclear.flex.engine.verifier.flows import (
    AGREEMENT,
    Injections,
    added_power,
    is_safe,
    unsupplied,
)
from flexclear.flex.engine.verifier.gauge import limit_bounds
from flexclear.flex.engine.verifier.splits import SplitFlow

_MOST_PERIODS_OF_A_REMEDY = 8


@dataclass
class FaultedDay:
    """It runs the faults before and after a purchase, and keeps each state's largest excess."""

    faults: Faults
    extremes: dict[int, dict[str, tuple[float, float]]] = field(
        default_factory=lambda: defaultdict(dict)
    )
    """They are by period and fault, before and after. A flow that diverges has an infinite one."""

    @classmethod
    def of(cls, case: FlexCase, outcome: Purchase, reference: SplitFlow) -> "FaultedDay":
        named = contingencies.named_states(outcome.congestions, outcome.remaining, outcome.cut_off)
        most = contingencies.MOST_STATES_OF_A_PURCHASE
        return cls(Faults(case, reference, named, most, case.input_hash))

    def checks(self, case: FlexCase, outcome: Purchase, added: Injections) -> Iterator[Check]:
        faults, gauge = self.faults, self.faults.gauge
        if not (faults.count or faults.unknown):
            return
        duties = case.duties(outcome.stand_in_periods)
        before, after = Listing(gauge, outcome.congestions), Listing(gauge, outcome.remaining)
        cut_off = {listed.contingency: listed for listed in outcome.cut_off}
        planned: set[State] = {(plan.contingency or "", plan.period) for plan in outcome.standby}
        listing = [*faults.unknown_faults(), *before.stray_faults(), *after.stray_faults()]
        worsening, lost = list[str](), list[str]()
        for run in faults.runs(added):
            largest = [np.inf if at is None else float(at.max()) for at in (run.before, run.after)]
            self.extremes[run.period][run.fault] = largest[0], largest[1]
            listing += before.faults(run, run.before, run.split_before)
            listing += after.faults(run, run.after, run.split_after)
            lost += contingencies.cut_off_faults(cut_off, run)
            if run.period in duties.guarded:
                worsening += contingencies.worsening_faults(before, run)
            is_broken = largest[1] > LOADING_TOLERANCE_PERCENT + AGREEMENT["percent"]
            if (
                is_broken
                and run.period in duties.standby
                and (run.fault, run.period) not in planned
            ):
                listing.append(f"no standby is given for {run.fault} in period {run.period}")
        yield check("contingencies", listing)
        yield check("no_new_violation_after_faults", worsening)
        yield check("cut_off", lost)


def safety_faults(case: FlexCase, outcome: Purchase) -> Iterator[str]:
    """The violations, the standby plans and the shares have all been checked by now."""
    answers = {(plan.period, plan.contingency): plan.safe for plan in outcome.standby}
    # Each state that is not safe by itself says whether options make it so.
    by_options = list(answers.values())
    for left in outcome.remaining:
        by_options.append(
            left.kind != "unsupplied" and answers.get((left.period, left.contingency), False)
        )
    wanted = round(case.safe_share, 9)
    for stated in outcome.cover.options if outcome.cover else ():
        if min(round(1 - stated.probability, 9), stated.safe_share) < wanted:
            by_options.append(stated.safe_share >= wanted)
    found = "safe" if not by_options else "safe_with_options" if all(by_options) else "not_safe"
    if outcome.safety not in (found, None):
        yield f"the grid is said to be {outcome.safety}, but it is {found}"
    for period in set(outcome.stand_in_periods) - case.duties().standby:
        yield f"firm bids stand in for options in period {period}, which asked for none"


def remedy_faults(day: GridDay, remedies: Sequence[Remedy]) -> Iterator[str]:
    """Run the intact grid with each action, in some of the periods that it is said to clear."""
    actions, committed = {step.action for step in day.switching_actions}, added_power(day)
    bounds = limit_bounds(day)
    for remedy in remedies:
        if remedy.action not in actions or not {*remedy.cleared_periods} <= {*remedy.periods} <= {
            *day.coming_periods
        }:
            yield f"{remedy.action} is no action that the day allows in those periods"
            continue
        switched = day.with_action(remedy.action, remedy.periods)
        reference = SplitFlow(switched)
        stride = 1 + len(remedy.cleared_periods) // _MOST_PERIODS_OF_A_REMEDY
        for period in remedy.cleared_periods[::stride]:
            state = reference.state(period, committed[period])
            if (
                state is None
                or is_safe(bounds, state) is False
                or any(unsupplied(reference, period, state))
            ):
                yield f"{remedy.action} does not clear period {period}"


def saving_faults(outcome: Purchase) -> Iterator[str]:
    for remedy in outcome.remedies:
        saving = None if remedy.cost is None else outcome.cost - remedy.cost
        if remedy.saving != saving:
            yield f"{remedy.action} saves {saving}, not {remedy.saving}"
