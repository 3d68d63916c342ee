"""What an answer says of the grid, against pandapower's power flow."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from flexclear.contracts.flex.clearing import Block, Outcome, Profile
from flexclear.core.grid.demand import fixed_demand
from flexclear.core.grid.limits import LOADING_TOLERANCE_PERCENT, VOLTAGE_TOLERANCE_PU, Violation
from flexclear.core.powerflow.reference import ReferenceFlow
from flexclear.core.powerflow.state import GridState, branch_keys
from flexclear.flex.engine.case import FlexCase, GridDay
from flexclear.flex.engine.verifier.awards import MW

_TOLERANCE = {"percent": LOADING_TOLERANCE_PERCENT, "pu": VOLTAGE_TOLERANCE_PU, "mw": 0.0}
# How far two power flow programs may differ.
AGREEMENT = {"percent": 2e-3, "pu": 2e-5, "mw": MW}
_UNITS = {"overload": "percent", "undervoltage": "pu", "overvoltage": "pu", "unsupplied": "mw"}

Key = tuple[int, str, str | None, int | None]
"""A violation's period, kind, element and index."""


@dataclass(frozen=True)
class Day:
    """What pandapower finds."""

    states: list[GridState | None]
    sizes: dict[Key, float]
    """Of every limit that is reached or passed. Infinite for a diverged flow."""


Injections = dict[int, dict[int, complex]]
"""MVA by period and bus."""


def added_power(day: GridDay, moves: Iterable[tuple[Block, int, float]] = ()) -> Injections:
    """Of earlier commitments, and of blocks that move by so many MW in a period."""
    added: Injections = defaultdict(lambda: defaultdict(complex))
    for line in day.commitments:
        added[line.period][line.bus] += complex(line.p_mw, line.q_mvar)
    for block, period, mw in moves:
        injected = mw if block.direction == "up" else -mw
        added[period][block.bus] += complex(injected, injected * block.reactive_mvar_per_mw)
    return added


def firm_moves(blocks: Mapping[str, Block], outcome: Outcome) -> list[tuple[Block, int, float]]:
    activations = [(blocks[a.block], a.period, a.mw) for a in outcome.activations]
    return activations + [(blocks[p.block], p.period, -p.mw) for p in outcome.paybacks]


def run_day(
    day: GridDay, reference: ReferenceFlow, added: Injections, on_period: Callable[[int], None]
) -> Day:
    found = Day([], {})
    for period in range(1, day.horizon.period_count + 1):
        on_period(period)
        found.states.append(state := reference.state(period, added[period]))
        if period < day.first_period:
            continue
        if state is None:
            found.sizes[period, "diverged", None, None] = np.inf
        else:
            found.sizes.update(_sizes(day, period, state))
            found.sizes.update(_unsupplied(reference, period, state))
    return found


def is_safe(day: GridDay, state: GridState | None) -> bool | None:
    """Whether all limits hold, or None if that is too close to call."""
    if state is None:
        return False
    beyond = [
        (size - _TOLERANCE[_UNITS[key[1]]]) / AGREEMENT[_UNITS[key[1]]]
        for key, size in _sizes(day, 0, state)
    ]
    worst = max(beyond, default=-np.inf)
    return None if abs(worst) <= 1 else worst < 0


def _sizes(day: GridDay, period: int, state: GridState) -> Iterator[tuple[Key, float]]:
    limits, buses = day.limits, day.grid.table("bus").rows
    for kind, sizes in (
        ("overload", state.loading_percent - limits.max_loading_percent),
        ("undervoltage", limits.min_vm_pu - state.vm_pu),
        ("overvoltage", state.vm_pu - limits.max_vm_pu),
    ):
        if reached := np.flatnonzero(sizes > -AGREEMENT[_UNITS[kind]]).tolist():
            keys = branch_keys(day.grid) if kind == "overload" else [("bus", bus) for bus in buses]
            yield from (((period, kind, *keys[at]), float(sizes[at])) for at in reached)


def _unsupplied(
    reference: ReferenceFlow, period: int, state: GridState
) -> Iterator[tuple[Key, float]]:
    if not np.isnan(state.vm_pu).any():
        return
    grid, powers = reference.grid(period), reference.powers(period)
    dark = {grid.table("bus").rows[at] for at in np.flatnonzero(np.isnan(state.vm_pu))}
    demand = list(fixed_demand(grid))
    for name in ("load", "storage"):
        table = grid.table(name)
        cells = (table.rows, table.column("bus"), powers[name][:, 0].tolist())
        rows = zip(table.column("in_service"), *cells, strict=True)
        demand += [(name, index, bus, mw) for used, index, bus, mw in rows if used]
    for name, index, bus, mw in demand:
        if bus in dark and mw > 0:
            yield (period, "unsupplied", name, index), mw


def _describe(key: Key) -> str:
    period, kind, element, index = key
    return f"{kind} in period {period}" + (f" at {element} {index}" if element else "")


def listing_faults(listed: Sequence[Violation], found: Day) -> Iterator[str]:
    sizes: dict[Key, float | None] = {
        (v.period, v.kind, v.element, v.index): v.size for v in listed
    }
    for key, size in found.sizes.items():
        unit = _UNITS.get(key[1], "mw")
        if key not in sizes and size > _TOLERANCE[unit] + AGREEMENT[unit]:
            yield f"pandapower finds {_describe(key)} ({size:.5g}), which is not reported"
    for key, claimed in sizes.items():
        # A flow that diverges cannot tell which loads are cut off.
        if key[1] == "unsupplied" and (key[0], "diverged", None, None) in found.sizes:
            continue
        actual, slack = found.sizes.get(key), AGREEMENT[_UNITS.get(key[1], "mw")]
        if actual is None or (actual < np.inf and abs(actual - (claimed or 0.0)) > slack):
            yield f"{_describe(key)} is reported as {claimed}, and pandapower finds {actual}"


def worsening_faults(before: Day, after: Day) -> Iterator[str]:
    for key, size in after.sizes.items():
        unit = _UNITS.get(key[1], "mw")
        allowed = max(before.sizes.get(key, 0.0), 0.0) + _TOLERANCE[unit] + AGREEMENT[unit]
        if size > allowed and before.states[key[0] - 1] is not None:
            yield f"the awards cause or worsen {_describe(key)}"


def state_faults(case: FlexCase, outcome: Outcome, before: Day, after: Day) -> Iterator[str]:
    """The loadings and voltages that the DSO is shown."""
    quantities: tuple[tuple[Sequence[Profile], str, str], ...] = (
        (outcome.loadings_percent, "loading_percent", "percent"),
        (outcome.voltages_pu, "vm_pu", "pu"),
    )
    sizes = {"percent": len(branch_keys(case.grid)), "pu": len(case.grid.table("bus").rows)}
    for profiles, field, unit in quantities:
        for moment, day in (("before", before), ("after", after)):
            unknown = np.full(sizes[unit], np.nan)
            actual = np.array([getattr(state, field) if state else unknown for state in day.states])
            shown = np.array([getattr(profile, moment) for profile in profiles], float).T
            # A branch that is not energised has no loading, which may be written as zero.
            gap = np.nan_to_num(
                shown.reshape(actual.shape) if shown.size == actual.size else np.inf
            )
            if (np.abs(gap - np.nan_to_num(actual)) > AGREEMENT[unit]).any():
                yield f"{field} {moment} clearing differs from pandapower's"


def summary_faults(outcome: Outcome) -> Iterator[str]:
    """Each period's extremes, against the profiles that pandapower has confirmed."""
    for at, summary in enumerate(outcome.periods):
        for field, extreme, profiles in (
            ("max_loading_{}_percent", max, outcome.loadings_percent),
            ("min_vm_{}_pu", min, outcome.voltages_pu),
            ("max_vm_{}_pu", max, outcome.voltages_pu),
        ):
            for moment in ("before", "after"):
                values = (getattr(profile, moment)[at] for profile in profiles)
                actual = extreme((value for value in values if value is not None), default=None)
                if (summary.period, getattr(summary, field.format(moment))) != (at + 1, actual):
                    yield f"{field.format(moment)} of period {at + 1} is not {actual}"
