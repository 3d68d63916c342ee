"""Which of a DSO's switching actions would remove congestion, without making anything worse."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from flexclear.contracts.flex.security import Remedy
from flexclear.core.errors import InputError
from flexclear.core.grid.limits import LOADING_TOLERANCE_PERCENT, VOLTAGE_TOLERANCE_PU, Violation
from flexclear.flex.engine.case import GridDay
from flexclear.flex.engine.network.faults import Screening
from flexclear.flex.engine.network.network import Network
from flexclear.flex.engine.network.violations import Violations

_NOISE = {"percent": LOADING_TOLERANCE_PERCENT, "pu": VOLTAGE_TOLERANCE_PU}

_Sizes = dict[tuple[object, ...], float]
"""The size of each violation, by what is broken and by whether that takes a fault."""


def helpful_actions(day: GridDay, congestions: Sequence[Violation]) -> Iterator[Remedy]:
    """Try each action in all congested periods."""
    before = _by_period(congestions)
    for action in sorted({step.action for step in day.switching_actions}) if before else ():
        try:
            network = Network(day.with_action(action, before))
        except InputError:  # With the day's own switching, it leaves a grid without a power flow.
            continue
        after = _by_period(Violations(network).of(network.before, Screening(network)))
        if periods := [
            period for period in sorted(before) if _helps(before[period], after[period])
        ]:
            cleared = [period for period in periods if not after[period]]
            yield Remedy(action=action, periods=periods, cleared_periods=cleared)


def _by_period(violations: Sequence[Violation]) -> dict[int, _Sizes]:
    by_period: dict[int, _Sizes] = defaultdict(dict)
    for found in violations:
        fault = found.contingency if found.kind == "diverged" else found.contingency is not None
        key = found.kind, found.element, found.index, fault
        by_period[found.period][key] = (found.size or 0.0) / _NOISE.get(found.unit or "", 1.0)
    return by_period


def _helps(before: _Sizes, after: _Sizes) -> bool:
    """Sizes are in multiples of their noise."""
    return after.keys() < before.keys() and all(
        size <= before[key] + 1 for key, size in after.items()
    )
