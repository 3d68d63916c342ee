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
    rules = ("contingencies", "single_outages", "contingency_limits")
    paybacks: dict[str, dict[int, float]] = defaultdict(dict)
    for payback in result.paybacks:
        paybacks[payback.block][payback.period] = payback.mw
    used_mw = {activation.block: activation.mw for activation in result.activations}
    commitments, unused = list(exercise.commitments), []
    for option in exercise.blocks:
        mw, back = used_mw.get(option.id, 0.0), paybacks[option.id]
        if mw:
            commitments.append(_injection(option, option.period, mw))
            commitments += (_injection(option, period, -size) for period, size in back.items())
        if rest := remainder(option, mw, back, exercise.horizon.period_count):
            unused.append(rest)
    after = exercise.model_copy(
        update={name: getattr(day, name) for name in rules}
        | {"commitments": commitments, "switching_actions": []}
        | {"blocks": [], "held_options": unused, "contingency_cover": "options"}
    )
    found = find_congestions(after, progress)
    insecure = {congestion.period for congestion in found.congestions if congestion.contingency}
    insecure &= set(exercise.firm_periods or ())
    if insecure and unused:  # Options that are paid for count, however new needs are to be covered.
        insecure &= {plan.period for plan in clear(after, progress).standby if not plan.safe}
    return [need for need in found.needs if need.period in insecure]


def _injection(option: Block, period: int, mw: float) -> Commitment:
    p_mw = mw if option.direction == "up" else -mw
    q_mvar = p_mw * option.reactive_mvar_per_mw
    return Commitment(period=period, bus=option.bus, p_mw=p_mw, q_mvar=q_mvar)
