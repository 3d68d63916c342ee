"""What a day lacks to withstand its contingencies after an exercise. Only workers import this.

An exercise uses options for the congestion that is there, and never for a fault that may not come.
Whether the changed day still withstands its contingencies is therefore found here, afterwards.
"""

from collections import defaultdict

from flexclear.contracts.flex.clearing import Block, Commitment, FullResult
from flexclear.core.progress import Progress
from flexclear.flex.calls.held_options import held_shares
from flexclear.flex.engine.case import FlexCase, GridDay
from flexclear.flex.engine.clearing import find_congestions
from flexclear.flex.engine.products.options.remainder import remainder
from flexclear.flex.real_time.updates import FaultNeeds


def needs_for_faults(
    day: GridDay, exercise: FlexCase, result: FullResult, progress: Progress
) -> FaultNeeds:
    """Find the periods that a contingency of `day` would congest, and what they still need."""
    if not day.has_faults:
        return FaultNeeds()
    ordered, unused_options = _split_options(exercise, result)
    after = exercise.model_copy(
        update={
            # The exercise left the contingencies out, so they come from the day.
            "contingencies": day.contingencies,
            "single_outages": day.single_outages,
            "contingency_limits": day.contingency_limits,
            "commitments": [*exercise.commitments, *ordered],
            "switching_actions": [],
        }
    )
    found = find_congestions(after, progress)
    insecure = {congestion.period for congestion in found.congestions if congestion.contingency}
    insecure &= set(exercise.firm_periods or ())
    # The options are paid for, so they count even if the DSO covers new needs with firm bids.
    covered = held_shares(after, unused_options, insecure, progress, settings=exercise.options)
    needs = [need for need in found.needs if need.period in insecure - covered.keys()]
    return FaultNeeds(needs, list(covered))


def _split_options(exercise: FlexCase, result: FullResult) -> tuple[list[Commitment], list[Block]]:
    """Return the power that the exercise ordered, with its paybacks, and the options' remainders.

    The blocks of an exercise are the options that the DSO holds.
    """
    paybacks: dict[str, dict[int, float]] = defaultdict(dict)
    for payback in result.paybacks:
        paybacks[payback.block][payback.period] = payback.mw
    used_mw = {activation.block: activation.mw for activation in result.activations}
    ordered, unused, last_today = [], [], exercise.horizon.period_count
    for option in exercise.blocks:
        mw, payback_mw = used_mw.get(option.id, 0.0), paybacks[option.id]
        if mw:
            ordered.append(_injection(option, option.period, mw))
            today = (period for period in payback_mw if period <= last_today)
            ordered += (_injection(option, period, -payback_mw[period]) for period in today)
        if rest := remainder(option, mw, payback_mw, last_today):
            unused.append(rest)
    return ordered, unused


def _injection(option: Block, period: int, mw: float) -> Commitment:
    p_mw = mw if option.direction == "up" else -mw
    q_mvar = p_mw * option.reactive_mvar_per_mw
    return Commitment(period=period, bus=option.bus, p_mw=p_mw, q_mvar=q_mvar)
