"""The findings of a grid check in words: in full for the DSO, and without the grid for others."""

from collections.abc import Mapping, Sequence
from itertools import groupby

from flexclear.contracts.flex.grid_check import Breach, DayPeriods, JointLimit, Verdict
from flexclear.contracts.resources import Way

SAFE = "It is safe alone at full power."
WHY_NOT_JUDGED: dict[Verdict, str] = {
    "not_in_grid": "the grid's version does not have its connection or bus",
    "unsupplied": "no infeed reaches its bus",
    "unsolved": "the power flow diverges even without it",
}


def limited(breach: Breach, unsafe: Sequence[DayPeriods], safe_mw: float) -> str:
    return (
        f"At {_mw(breach.at_mw or 0.0)}, {_effect(breach)}. Full power is unsafe in "
        f"{_periods(unsafe)}. Alone it is safe up to {_mw(safe_mw)}."
    )


def joint(limit: JointLimit, joint_mw: float) -> str:
    return (
        f"Together with the other resources, {_effect(limit)}. "
        f"Its share of the room is {_mw(joint_mw)}."
    )


def not_judged(why: Verdict, periods: Sequence[DayPeriods]) -> str:
    return f"It was not judged in {_periods(periods)}, since {WHY_NOT_JUDGED[why]}."


def reason(lowered_mw: Mapping[Way, float], is_shared: bool) -> str:
    """Return what the aggregator is told, which names no element, period or contingency."""
    limits = " and ".join(f"{_mw(mw)} {direction}" for direction, mw in lowered_mw.items())
    shared = ", together with other resources" if is_shared else ""
    return f"The grid can safely take {limits} at this connection{shared}."


def _effect(breach: Breach) -> str:
    after = f" after the contingency '{breach.contingency}'" if breach.contingency else ""
    when = f"in period {breach.period} of {breach.day}{after}"
    if breach.kind == "diverged":
        return f"the power flow diverges {when}"
    name = f" ({breach.element_name})" if breach.element_name else ""
    figure = "{:.4f} pu" if breach.unit == "pu" else "{:.1f} %"
    before, value, limit = map(figure.format, (breach.value_before, breach.value, breach.limit))
    already = " that is broken already" if breach.already_broken else ""
    return (
        f"{breach.element} {breach.index}{name} goes from {before} to {value} {when}, "
        f"against a limit of {limit}{already}"
    )


def _periods(days: Sequence[DayPeriods]) -> str:
    return " and ".join(
        f"period{'s' * (len(day.periods) > 1)} {_runs(day.periods)} of {day.day}" for day in days
    )


def _runs(periods: Sequence[int]) -> str:
    """Write periods that follow each other as a range, as in `7, 18-20`."""
    runs = [
        [period for _, period in run]
        for _, run in groupby(enumerate(periods), lambda pair: pair[1] - pair[0])
    ]
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def _mw(mw: float) -> str:
    return f"{mw:.6f}".rstrip("0").rstrip(".") + " MW"
