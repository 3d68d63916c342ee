"""A day's congestions, with what faults and switching actions would change. Nothing is bought."""

from collections.abc import Iterator

from flexclear.contracts.flex.clearing import Findings, Need
from flexclear.contracts.verification import passed
from flexclear.core.progress import Progress, silent
from flexclear.flex.engine.case import GridDay
from flexclear.flex.engine.network.cut_off import cut_off_by_faults
from flexclear.flex.engine.network.faults import Screening, states_of
from flexclear.flex.engine.network.flows import period_voltages, run_flow
from flexclear.flex.engine.network.network import Network
from flexclear.flex.engine.network.violations import Violations
from flexclear.flex.engine.remedies import helpful_actions
from flexclear.flex.engine.verifier import reporting_to, verify_congestions

_MOST_FAULTS_IN_A_PERIOD = 24
"""A period's needs come from so many of the faults that break a limit most."""


def find_congestions(day: GridDay, progress: Progress = silent) -> Findings:
    progress("power flow", 0.0)
    network = Network(day)
    faults, violations = Screening(network), Violations(network)
    congestions = violations.of(network.before, faults)
    cut_off, remedies = (
        list(cut_off_by_faults(faults, violations)),
        list(helpful_actions(day, congestions)),
    )
    worst_cases = list(violations.worst_cases(faults))
    on_period, starts = reporting_to(progress, day, start=0.2), period_voltages(network.before)
    verification = verify_congestions(
        day, congestions, on_period, starts, cut_off, worst_cases, remedies
    )
    return Findings(
        congestions=congestions,
        needs=[need for period in day.coming_periods for need in needs_in(faults, period)],
        verification=passed(verification),
        cut_off=cut_off,
        worst_cases=worst_cases,
        remedies=remedies,
    )


def needs_in(faults: Screening, period: int) -> Iterator[Need]:
    """Name the buses that would relieve the period, on the intact grid or after a fault."""
    network = faults.network
    intact = network.scheduled[period]
    worst = faults.worst_faults(period)[:_MOST_FAULTS_IN_A_PERIOD]
    flows = {intact: network.before[intact]} | network.each(
        run_flow, states_of(network, worst).values()
    )
    return network.joint_needs(period, flows.items())
