"""What the options that a DSO holds achieve by themselves. Only workers import this."""

from collections.abc import Collection, Sequence

from flexclear.contracts.flex.clearing import Block, ClearingOptions
from flexclear.core.progress import Progress
from flexclear.flex.engine.case import FlexCase, GridDay
from flexclear.flex.engine.clearing import clear
from flexclear.flex.engine.uncertainty import Uncertainty


def held_shares(
    day: GridDay,
    held: Sequence[Block],
    periods: Collection[int],
    progress: Progress,
    uncertainty: Uncertainty | None = None,
    settings: ClearingOptions | None = None,
) -> dict[int, float]:
    """Return the share of the scenarios that the held options make safe, for these periods.

    A period is listed only if it has held options, and they mend each of its faults. Without
    scenarios its share is 1.
    """
    if not (tested := sorted({option.period for option in held}.intersection(periods))):
        return {}
    case = FlexCase(
        **{name: getattr(day, name) for name in GridDay.model_fields} | {"switching_actions": []},
        blocks=[],
        firm_periods=[] if uncertainty else tested,
        option_periods=tested if uncertainty else [],
        contingency_cover="options",
        held_options=held,
        # A call sizes its options on the first set of scenarios, and not on the fresh ones.
        uncertainty=uncertainty and uncertainty.model_copy(update={"fresh": None}),
        options=settings or ClearingOptions(),
    )
    result = clear(case, progress)
    unsafe = {plan.period for plan in result.standby if not plan.safe}
    risks = {risk.period: risk.remaining for risk in (result.cover.risks if result.cover else ())}
    return {
        period: round(1 - risks.get(period, 0.0), 9) for period in tested if period not in unsafe
    }
