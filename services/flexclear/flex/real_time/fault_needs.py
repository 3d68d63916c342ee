"""What a day lacks to withstand its contingencies after an exercise. Only workers import this.

An exercise uses options for the congestion that is there, and never for a fault that may not come.
Whether the changed day still withstands its contingencies is therefore found here, afterwards.
"""

from collections import defaultdict

from flexclear.contracts.flex.clearing import Block, Commitment, FullResult, Need
from flexclear.core.progress import Progress
from flexclear.flex.engine.case import FlexCase, GridDay
from flexclear.flex.engine.clearing import clear, find_congestions
from flexclear.flex.engine.products.options.remainder import remainder


def needs_for_faults(
    day: GridDay, exercise: FlexCase, result: FullResult, progress: Progress
) -> list[Need]:
    """Return the needs of the periods that a contingency of `day` would congest beyond remedy."""
    if not (day.contingencies or day.single_outages):
        return []
    after = _day_after(day, exercise, result)
    found = find_congestions(after, progress)
    insecure = {congestion.period for congestion in found.congestions if congestion.contingency}
    insecure &= set(exercise.firm_periods or ())
    if insecure and after.held_options:
        # A period needs nothing more if the options that are left can mend each of its faults.
        insecure &= {plan.period for plan in clear(after, progress).standby if not plan.safe}
    return [need for need in found.needs if need.period in insecure]


def _day_after(day: GridDay, exercise: FlexCase, result: FullResult) -> FlexCase:
    """Return the day as the exercise leaves it, as a case with contingencies and without bids."""
    ordered, unused_options = _split_options(exercise, result)
    return exercise.model_copy(
        update={
            # The exercise left the contingencies out, so they come from the day.
            "contingencies": day.contingencies,
            "single_outages": day.single_outages,
            "contingency_limits": day.contingency_limits,
            # What the exercise ordered now flows, and the rest of its options is still held.
            "commitments": [*exercise.commitments, *ordered],
            "held_options": unused_options,
            # Nothing new is bought or switched here.
            "blocks": [],
            "switching_actions": [],
            # Only this cover plans which held options each fault would use. They are paid for, so
            # they count even if the DSO covers new needs with firm bids.
            "contingency_cover": "options",
        }
    )


def _split_options(exercise: FlexCase, result: FullResult) -> tuple[list[Commitment], list[Block]]:
    """Return the power that the exercise ordered, with its paybacks, and the options' remainders.

    The blocks of an exercise are the options that the DSO holds.
    """
    paybacks: dict[str, dict[int, float]] = defaultdict(dict)
    for payback in result.paybacks:
        paybacks[payback.block][payback.period] = payback.mw
    used_mw = {activation.block: activation.mw for activation in result.activations}
    ordered, unused = [], []
    for option in exercise.blocks:
        mw, payback_mw = used_mw.get(option.id, 0.0), paybacks[option.id]
        if mw:
            ordered.append(_injection(option, option.period, mw))
            ordered += (_injection(option, period, -size) for period, size in payback_mw.items())
        if rest := remainder(option, mw, payback_mw, exercise.horizon.period_count):
            unused.append(rest)
    return ordered, unused


def _injection(option: Block, period: int, mw: float) -> Commitment:
    p_mw = mw if option.direction == "up" else -mw
    q_mvar = p_mw * option.reactive_mvar_per_mw
    return Commitment(period=period, bus=option.bus, p_mw=p_mw, q_mvar=q_mvar)
