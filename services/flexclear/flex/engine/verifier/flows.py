"""Whether what an answer says of the grid agrees with pandapower's power flow."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flexclear.contracts.flex.clearing import ElementDay, GridDetail, Purchase
from flexclear.core.arrays import Complexes, Floats
from flexclear.core.grid.demand import fixed_demand
from flexclear.core.grid.limits import LOADING_TOLERANCE_PERCENT, VOLTAGE_TOLERANCE_PU, Violation
from flexclear.core.powerflow.reference import ReferenceState
from flexclear.core.powerflow.state import GridState, branch_keys
from flexclear.flex.engine.case import FlexCase, GridDay
from flexclear.flex.engine.verifier.gauge import Bounds, SplitState, limit_bounds
from flexclear.flex.engine.verifier.sources import Members, Place
from flexclear.flex.engine.verifier.splits import SplitFlow

MW = 1e-6
"""A quantity may be off by so much."""
_TOLERANCE = {"percent": LOADING_TOLERANCE_PERCENT, "pu": VOLTAGE_TOLERANCE_PU, "mw": 0.0}
# How far two power flow programs may differ.
AGREEMENT = {"percent": 2e-3, "pu": 2e-5, "mw": MW}
_UNITS = {"overload": "percent", "undervoltage": "pu", "overvoltage": "pu", "unsupplied": "mw"}
_EXTREMES: dict[str, dict[str, np.ufunc]] = {
    "percent": {"max_loading_{}_percent": np.fmax},
    "pu": {"min_vm_{}_pu": np.fmin, "max_vm_{}_pu": np.fmax},
}

Key = tuple[int, str, str | None, int | None]
"""A violation's period, kind, element and index."""


@dataclass(frozen=True)
class Day:
    """It holds what pandapower finds in each period."""

    states: list[ReferenceState | None]
    sizes: dict[Key, float]
    """The excess over every limit that is reached or passed. A diverged flow's is infinite.

    The limits of a period with splits have a check of their own, and are left out.
    """

    def is_split(self, key: Key) -> bool:
        """Say whether this is a limit in a period with splits."""
        is_limit = key[1] in _UNITS and key[1] != "unsupplied" and 1 <= key[0] <= len(self.states)
        return is_limit and isinstance(self.states[key[0] - 1], SplitState)


Injections = dict[int, dict[Place, complex]]
"""MVA by period and place."""

Starts = Mapping[int, Complexes]
"""By period, voltages for Newton's method to begin at. They save time and are not trusted."""


class Injected(NamedTuple):
    period: int
    place: Place
    mva: complex


def added_power(day: GridDay, awarded: Iterable[Injected] = ()) -> Injections:
    """Add up what earlier commitments and these awards inject."""
    added: Injections = defaultdict(lambda: defaultdict(complex))
    if day.commitments:
        members = Members(day)
        for line in day.commitments:
            added[line.period][members.place_of(line)] += complex(line.p_mw, line.q_mvar)
    for period, place, mva in awarded:
        added[period][place] += mva
    return added


def run_days(
    day: GridDay,
    reference: SplitFlow,
    on_period: Callable[[int], None],
    *runs: tuple[Injections, Starts],
) -> list[Day]:
    """Run a day for each set of injections. A period's runs follow each other, being alike."""
    days, keys, bounds = [Day([], {}) for _ in runs], _element_keys(day), limit_bounds(day)
    for period in range(1, day.horizon.period_count + 1):
        on_period(period)
        for found, (added, starts) in zip(days, runs, strict=True):
            state = reference.state(period, added[period], start=starts.get(period))
            found.states.append(state)
            if period < day.first_period:
                continue
            if state is None:
                found.sizes[period, "diverged", None, None] = np.inf
            else:
                sizes = () if isinstance(state, SplitState) else _sizes(bounds, state)
                found.sizes.update(
                    ((period, kind, *keys[kind][position]), size) for kind, position, size in sizes
                )
                found.sizes.update(unsupplied(reference, period, state))
    return days


def is_safe(bounds: Bounds, state: GridState | None, is_estimate: bool = False) -> bool | None:
    """Say whether all limits hold, or return None if that is too close to call.

    What `is_estimate` need not have found the very worst split.
    """
    if state is None:
        return False
    if isinstance(state, SplitState):
        return _is_safe_for_every_split(bounds, state, is_estimate)
    beyond = [
        (size - _TOLERANCE[_UNITS[kind]]) / AGREEMENT[_UNITS[kind]]
        for kind, _, size in _sizes(bounds, state)
    ]
    worst = max(beyond, default=-np.inf)
    return None if abs(worst) <= 1 else worst < 0


def _is_safe_for_every_split(bounds: Bounds, state: SplitState, is_estimate: bool) -> bool | None:
    (most_percent, least_pu, most_pu), (loading, lowest_pu, highest_pu) = bounds, state.extremes
    excess = np.r_[
        loading - most_percent, 100 * (least_pu - lowest_pu), 100 * (highest_pu - most_pu)
    ]
    excess = np.fmax(excess, -np.inf) - _TOLERANCE["percent"]
    if (excess > AGREEMENT["percent"] + (state.understatement if is_estimate else 0.0)).any():
        return False
    return True if state.highest_possible(excess).max() < -AGREEMENT["percent"] else None


def _element_keys(day: GridDay) -> dict[str, list[tuple[str, int]]]:
    buses = [("bus", bus) for bus in day.grid.table("bus").rows]
    return {"overload": branch_keys(day.grid), "undervoltage": buses, "overvoltage": buses}


def _sizes(bounds: Bounds, state: GridState) -> Iterator[tuple[str, int, float]]:
    """Yield the kind, the element's position and the size of each limit that is reached."""
    most_percent, least_pu, most_pu = bounds
    for kind, sizes in (
        ("overload", state.loading_percent - most_percent),
        ("undervoltage", least_pu - state.vm_pu),
        ("overvoltage", state.vm_pu - most_pu),
    ):
        for position in np.flatnonzero(sizes > -AGREEMENT[_UNITS[kind]]).tolist():
            yield kind, position, float(sizes[position])


def unsupplied(reference: SplitFlow, period: int, state: GridState) -> Iterator[tuple[Key, float]]:
    if not np.isnan(state.vm_pu).any():
        return
    grid, powers = reference.grid(period), reference.powers(period)
    dead = {grid.table("bus").rows[position] for position in np.flatnonzero(np.isnan(state.vm_pu))}
    demand = list(fixed_demand(grid))
    for name in ("load", "storage"):
        table = grid.table(name)
        cells = (table.rows, table.column("bus"), powers[name][:, 0].tolist())
        rows = zip(table.column("in_service"), *cells, strict=True)
        demand += [(name, index, bus, mw) for used, index, bus, mw in rows if used]
    for name, index, bus, mw in demand:
        if bus in dead and mw > 0:
            yield (period, "unsupplied", name, index), mw


def _describe(key: Key) -> str:
    period, kind, element, index = key
    return f"{kind} in period {period}" + (f" at {element} {index}" if element else "")


def listing_faults(day: GridDay, listed: Sequence[Violation], found: Day) -> Iterator[str]:
    yield from _figure_faults(day, listed)
    sizes: dict[Key, float | None] = {
        (violation.period, violation.kind, violation.element, violation.index): violation.size
        for violation in listed
        if violation.contingency is None
    }
    for key, size in found.sizes.items():
        unit = _UNITS.get(key[1], "mw")
        if key not in sizes and size > _TOLERANCE[unit] + AGREEMENT[unit]:
            yield f"pandapower finds {_describe(key)} ({size:.5g}), which is not reported"
    for key, claimed in sizes.items():
        # A flow that diverges cannot tell which loads are cut off.
        if key[1] == "unsupplied" and (key[0], "diverged", None, None) in found.sizes:
            continue
        if found.is_split(key):
            continue
        actual, slack = found.sizes.get(key), AGREEMENT[_UNITS.get(key[1], "mw")]
        if actual is None or (actual < np.inf and abs(actual - (claimed or 0.0)) > slack):
            yield f"{_describe(key)} is reported as {claimed}, and pandapower finds {actual}"


def _figure_faults(day: GridDay, listed: Sequence[Violation]) -> Iterator[str]:
    """A violation's limit is the case's, and its value lies its size beyond that."""
    positions = day.grid.table("bus").positions()
    branches: dict[tuple[str | None, int | None], int] = {
        key: position for position, key in enumerate(branch_keys(day.grid))
    }
    bounds = {after_fault: limit_bounds(day, after_fault) for after_fault in (False, True)}
    for violation in listed:
        most_percent, *bands = bounds[violation.contingency is not None]
        if violation.kind == "overload" and (violation.element, violation.index) in branches:
            limit, sign = float(most_percent[branches[violation.element, violation.index]]), 1
        elif violation.kind in ("undervoltage", "overvoltage") and violation.index in positions:
            is_upper = violation.kind == "overvoltage"
            limit, sign = float(bands[is_upper][positions[violation.index]]), 1 if is_upper else -1
        else:
            continue
        expected = limit + sign * (violation.size or 0.0)
        if (
            violation.limit != limit
            or violation.unit != _UNITS[violation.kind]
            or abs((violation.value or 0.0) - expected) > MW
        ):
            where = _describe(
                (violation.period, violation.kind, violation.element, violation.index)
            )
            yield f"{where} is not given as {expected:g} against a limit of {limit:g}"


def worsening_faults(before: Day, after: Day) -> Iterator[str]:
    for key, size in after.sizes.items():
        unit = _UNITS.get(key[1], "mw")
        allowed = max(before.sizes.get(key, 0.0), 0.0) + _TOLERANCE[unit] + AGREEMENT[unit]
        if size > allowed and before.states[key[0] - 1] is not None and not before.is_split(key):
            yield f"the awards cause or worsen {_describe(key)}"


def state_faults(case: FlexCase, outcome: Purchase, before: Day, after: Day) -> Iterator[str]:
    """Check the loadings and voltages that the DSO is shown, and each period's extremes."""
    branches, buses = len(branch_keys(case.grid)), len(case.grid.table("bus").rows)
    if [summary.period for summary in outcome.periods] != [*range(1, len(before.states) + 1)]:
        yield "the summaries are not those of the day's periods"
        return
    detail = outcome if isinstance(outcome, GridDetail) else None
    none: list[ElementDay] = []
    for elements, size, field, unit in (
        (detail.loadings_percent if detail else none, branches, "loading_percent", "percent"),
        (detail.voltages_pu if detail else none, buses, "vm_pu", "pu"),
    ):
        for moment, day in (("before", before), ("after", after)):
            unknown = np.full(size, np.nan)
            actual = np.array([getattr(state, field) if state else unknown for state in day.states])
            series = [getattr(element, moment) for element in elements]
            if detail and size and not _agree(series, actual.T, unit):
                yield f"{field} {moment} clearing differs from pandapower's"
            for pattern, extreme in _EXTREMES[unit].items():
                name = pattern.format(moment)
                stated = [[getattr(summary, name) for summary in outcome.periods]]
                if not _agree(stated, extreme.reduce(actual, 1, initial=np.nan)[None], unit):
                    yield f"{name} is not that of pandapower's flow"


def _agree(shown: Sequence[Sequence[float | None]], actual: Floats, unit: str) -> bool:
    """A branch that is not energised has no loading, which may be written as zero."""
    if len(shown) != len(actual) or any(len(row) != actual.shape[1] for row in shown):
        return False
    differences = np.nan_to_num(np.array(shown, float)) - np.nan_to_num(actual)
    return bool((np.abs(differences) <= AGREEMENT[unit]).all())
