"""What an outcome says of the grid and of the search. The products then add their awards."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from flexclear.contracts.common import FLEXCLEAR_VERSION, SolverReport
from flexclear.contracts.flex.clearing import ElementDay, Outcome, PeriodSummary
from flexclear.contracts.flex.security import Safety
from flexclear.core.arrays import Floats
from flexclear.core.optimisation.solver import solver_options, solver_version
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.engine.network.cut_off import cut_off_by_faults
from flexclear.flex.engine.network.flows import Flow
from flexclear.flex.engine.network.network import Network
from flexclear.flex.engine.network.states import OperatingState
from flexclear.flex.engine.network.violations import Violations
from flexclear.flex.engine.pricing.appraisal import Appraisal
from flexclear.flex.engine.pricing.shortfall import cost_curve, missing


def outcome_without_awards(case: FlexCase, purchase: Appraisal) -> Outcome:
    network, violations = purchase.network, Violations(purchase.network)
    remaining, moments = (
        violations.of(purchase.after, purchase.faults_after),
        (network.before, purchase.after),
    )
    branches, buses = network.limits.branches, [("bus", bus) for bus in network.limits.buses]
    loadings = [_by_element(network, flows, "loading_percent", len(branches)) for flows in moments]
    voltages = [_by_element(network, flows, "vm_pu", len(buses)) for flows in moments]
    falls_short = any(
        purchase.duties.answers_for(left.period, left.contingency) for left in remaining
    )
    firm_states = {
        period: states for period, states in network.states_by_period().items() if states[0].is_firm
    }
    settings = {**solver_options(case.options.gap), "time_limit": case.options.time_limit_seconds}
    return Outcome(
        status="partial" if falls_short else "cleared",
        cost=0,
        activations=[],
        paybacks=[],
        profiles=[],
        reservations=[],
        cover=None,
        rejections=[],
        congestions=violations.of(network.before, purchase.faults_before),
        remaining=remaining,
        periods=list(_summaries(loadings, voltages)),
        input_hash=case.input_hash,
        solver=SolverReport(
            name=solver_version(),
            options=settings,
            gap=purchase.optimum.gap,
            rounds=purchase.optimum.rounds,
            converged=purchase.optimum.converged,
            flexclear_version=FLEXCLEAR_VERSION,
        ),
        certificate=list(purchase.valuation.certificate()),
        loadings_percent=_element_days(branches, *loadings),
        voltages_pu=_element_days(buses, *voltages),
        marginal_values=purchase.valuation.marginal_values(),
        needs=[
            need
            for period, states in firm_states.items()
            for need in network.joint_needs(period, ((at, purchase.after[at]) for at in states))
        ],
        cut_off=list(cut_off_by_faults(purchase.faults_before, violations)),
        missing=list(missing(network, purchase.after)),
        cost_curve=cost_curve(network, purchase.book, case.options.least_effect),
    )


def safety_of(case: FlexCase, outcome: Outcome) -> Safety:
    """Judge the schedule, each fault, and the share of the scenarios that options answer for."""
    planned = {(plan.period, plan.contingency) for plan in outcome.standby}
    share = round(case.safe_share, 9)
    hedged = outcome.cover.options if outcome.cover else []
    if (
        any(
            left.kind == "unsupplied" or (left.period, left.contingency) not in planned
            for left in outcome.remaining
        )
        or not all(plan.safe for plan in outcome.standby)
        or any(period.safe_share < share for period in hedged)
    ):
        return "not_safe"
    needs_options = planned or any(round(1 - period.probability, 9) < share for period in hedged)
    return "safe_with_options" if needs_options else "safe"


def _by_element(
    network: Network, flows: Mapping[OperatingState, Flow | None], quantity: str, count: int
) -> Floats:
    """Return a quantity of the flows by element and period. It is NaN where a flow diverges."""
    by_period = [
        getattr(flow.point.state, quantity) if (flow := flows[state]) else np.full(count, np.nan)
        for state in network.scheduled.values()
    ]
    return np.array(by_period).T.round(7)


def _with_none_for_nan(values: Floats) -> Any:
    cells = values.astype(object)
    cells[np.isnan(values)] = None
    return cells.tolist()


def _element_days(keys: list[tuple[str, int]], before: Floats, after: Floats) -> list[ElementDay]:
    rows = zip(keys, _with_none_for_nan(before), _with_none_for_nan(after), strict=True)
    return [
        ElementDay(element=element, index=index, before=old, after=new)
        for (element, index), old, new in rows
    ]


def _summaries(loadings: list[Floats], voltages: list[Floats]) -> Iterator[PeriodSummary]:
    """Yield each period's extremes, from the values by element before and after."""
    extremes = {
        pattern.format(moment): _with_none_for_nan(extreme.reduce(values, axis=0, initial=np.nan))
        for pattern, extreme, before_and_after in (
            ("max_loading_{}_percent", np.fmax, loadings),
            ("min_vm_{}_pu", np.fmin, voltages),
            ("max_vm_{}_pu", np.fmax, voltages),
        )
        for moment, values in zip(("before", "after"), before_and_after, strict=True)
    }
    for period, values in enumerate(zip(*extremes.values(), strict=True), start=1):
        yield PeriodSummary(period=period, **dict(zip(extremes, values, strict=True)))
