"""Checks an answer against the bids and against pandapower. It knows nothing of the optimiser."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from importlib.metadata import version
from itertools import chain, islice

import numpy as np

from flexclear.contracts.common import Check, Verification
from flexclear.contracts.flex.clearing import Block, Outcome, Profile
from flexclear.core.documents import digest
from flexclear.core.errors import EngineError
from flexclear.core.grid.demand import fixed_demand
from flexclear.core.grid.limits import LOADING_TOLERANCE_PERCENT, VOLTAGE_TOLERANCE_PU, Violation
from flexclear.core.powerflow.reference import ReferenceFlow
from flexclear.core.powerflow.state import Floats, GridState, branch_keys
from flexclear.flex.engine.case import FlexCase, GridDay

_MW = 1e-6
_MONEY = Decimal("0.000001")
_TOLERANCE = {"percent": LOADING_TOLERANCE_PERCENT, "pu": VOLTAGE_TOLERANCE_PU, "mw": 0.0}
# How far two power flow programs may differ.
_AGREEMENT = {"percent": 2e-3, "pu": 2e-5, "mw": _MW}
_UNITS = {"overload": "percent", "undervoltage": "pu", "overvoltage": "pu", "unsupplied": "mw"}

Key = tuple[int, str, str | None, int | None]
"""A violation's period, kind, element and index."""


@dataclass(frozen=True)
class _Day:
    """What pandapower finds."""

    states: list[GridState | None]
    sizes: dict[Key, float]
    """Of every limit that is reached or passed. Infinite for a diverged flow."""


def verify(
    case: FlexCase, outcome: Outcome, on_period: Callable[[int], None] = lambda _: None
) -> Verification:
    blocks = {block.id: block for block in case.blocks}
    checks = [
        _check("sealed_input", _input_faults(case, outcome)),
        _check("activations", _activation_faults(blocks, outcome)),
        _check("payback", _payback_faults(blocks, outcome)),
        _check("cost", _cost_faults(case, outcome)),
    ]
    if all(check.passed for check in checks):  # the flows mean nothing otherwise
        reference = ReferenceFlow(case.grid, case.schedule)
        before = _run_day(case, reference, {}, on_period)
        after = _run_day(case, reference, _added_power(blocks, outcome), lambda _: None)
        checks += [
            _check("congestions", _listing_faults(outcome.congestions, before)),
            _check("ac_limits", _listing_faults(outcome.remaining, after)),
            _check("no_new_violation", _worsening_faults(before, after)),
            _check("status", _status_faults(outcome)),
            _check(
                "grid_state",
                chain(_state_faults(case, outcome, before, after), _summary_faults(outcome)),
            ),
        ]
    return _report(checks)


def verify_congestions(
    day: GridDay, congestions: Sequence[Violation], on_period: Callable[[int], None]
) -> Verification:
    found = _run_day(day, ReferenceFlow(day.grid, day.schedule), {}, on_period)
    return _report([_check("congestions", _listing_faults(congestions, found))])


def verify_flows(
    day: GridDay, samples: Sequence[tuple[int, float, GridState | None]]
) -> Verification:
    """Each sample is a period, a factor on every load, and the state that is claimed for it."""
    reference = ReferenceFlow(day.grid, day.schedule)

    def faults() -> Iterator[str]:
        for period, factor, claimed in samples:
            actual = reference.state(period, {}, load_factor=factor)
            for field, unit in (("loading_percent", "percent"), ("vm_pu", "pu")):
                if actual and claimed:
                    ours, theirs = (np.nan_to_num(getattr(s, field)) for s in (claimed, actual))
                    if (np.abs(ours - theirs) > _AGREEMENT[unit]).any():
                        yield f"{field} in period {period} differs from pandapower's"
            if (actual is None) != (claimed is None):
                yield f"only one of the two power flows diverges in period {period}"

    return _report([_check("sampled_flows", faults())])


def passed(verification: Verification) -> Verification:
    """The report, if it allows publishing."""
    if not verification.passed:
        failed = "; ".join(f"{c.name}: {c.detail}" for c in verification.checks if not c.passed)
        raise EngineError(f"the answer failed verification and is not published ({failed})")
    return verification


def _report(checks: list[Check]) -> Verification:
    checker = f"pandapower {version('pandapower')}"
    return Verification(passed=all(c.passed for c in checks), checker=checker, checks=checks)


def _check(name: str, faults: Iterable[str]) -> Check:
    first = list(islice(faults, 5))
    return Check(name=name, passed=not first, detail="; ".join(first) or "ok")


def _input_faults(case: FlexCase, outcome: Outcome) -> Iterator[str]:
    if outcome.input_hash != digest(case.seal()):
        yield "the result belongs to other input"


def _activation_faults(blocks: Mapping[str, Block], outcome: Outcome) -> Iterator[str]:
    mentions = Counter(
        [a.block for a in outcome.activations] + [r.block for r in outcome.rejections]
    )
    for name in sorted(blocks.keys() | mentions.keys()):
        if name not in blocks or mentions[name] != 1:
            yield f"{name} is not a bid that was either activated or rejected once"
    for activation in outcome.activations:
        if block := blocks.get(activation.block):
            if not (
                activation.mw > 0 and block.min_quantity_mw <= activation.mw <= block.quantity_mw
            ):
                yield f"{block.id} is activated by {activation.mw} MW, outside its range"
            for term in ("aggregator", "bus", "period", "direction", "price_per_mwh"):
                if getattr(activation, term) != getattr(block, term):
                    yield f"{block.id} is awarded with another {term} than it was bid with"


def _payback_faults(blocks: Mapping[str, Block], outcome: Outcome) -> Iterator[str]:
    activated = {activation.block: activation.mw for activation in outcome.activations}
    landed: dict[str, dict[int, float]] = defaultdict(lambda: defaultdict(float))
    for payback in outcome.paybacks:
        landed[payback.block][payback.period] += payback.mw
        if payback.mw <= 0 or payback.block not in activated:
            yield f"{payback.block} has a payback that no activation accounts for"
    for name in activated.keys() & blocks.keys():
        block, by_period = blocks[name], landed[name]
        if abs(sum(by_period.values()) - block.payback_factor * activated[name]) > 2 * _MW:
            yield f"{name} does not take back its factor times its activation"
        first, last = block.payback_from or 1, block.payback_to or len(outcome.periods)
        for period, mw in by_period.items():
            if period == block.period or not first <= period <= last:
                yield f"{name} pays back in period {period}, outside its window"
            if block.payback_cap_mw is not None and mw > block.payback_cap_mw + _MW:
                yield f"{name} pays back more than its cap in period {period}"


def _cost_faults(case: FlexCase, outcome: Outcome) -> Iterator[str]:
    hours = Decimal(case.horizon.period_minutes) / 60
    for activation in outcome.activations:
        as_bid = Decimal(str(activation.mw)) * hours * Decimal(str(activation.price_per_mwh))
        if abs(activation.amount - as_bid) > _MONEY:
            yield f"{activation.block} is paid {activation.amount}, not {as_bid:.6f}"
    if outcome.cost != (total := sum(activation.amount for activation in outcome.activations)):
        yield f"the cost is {outcome.cost}, but the awards add up to {total}"


def _status_faults(outcome: Outcome) -> Iterator[str]:
    if (outcome.status == "partial") != bool(outcome.remaining):
        yield f"the status is {outcome.status} with {len(outcome.remaining)} violations remaining"


def _added_power(blocks: Mapping[str, Block], outcome: Outcome) -> dict[int, dict[int, complex]]:
    """The injection by period and bus that activations and paybacks cause."""
    added: dict[int, dict[int, complex]] = defaultdict(lambda: defaultdict(complex))
    moves = [(a.block, a.period, a.mw) for a in outcome.activations]
    for name, period, mw in moves + [(p.block, p.period, -p.mw) for p in outcome.paybacks]:
        block = blocks[name]
        injected = mw if block.direction == "up" else -mw
        added[period][block.bus] += complex(injected, injected * block.reactive_mvar_per_mw)
    return added


def _run_day(
    day: GridDay,
    reference: ReferenceFlow,
    added: Mapping[int, Mapping[int, complex]],
    on_period: Callable[[int], None],
) -> _Day:
    found = _Day([], {})
    for period in range(1, day.horizon.period_count + 1):
        on_period(period)
        state = reference.state(period, added.get(period, {}))
        found.states.append(state)
        if state is None:
            found.sizes[period, "diverged", None, None] = np.inf
        else:
            found.sizes.update(_sizes(day, period, state, reference.powers(period)))
    return found


def _sizes(
    day: GridDay, period: int, state: GridState, powers: Mapping[str, Floats]
) -> Iterator[tuple[Key, float]]:
    limits, buses = day.limits, day.grid.table("bus")
    bus_keys = [("bus", bus) for bus in buses.rows]
    for kind, keys, sizes in (
        ("overload", branch_keys(day.grid), state.loading_percent - limits.max_loading_percent),
        ("undervoltage", bus_keys, limits.min_vm_pu - state.vm_pu),
        ("overvoltage", bus_keys, state.vm_pu - limits.max_vm_pu),
    ):
        for at in np.flatnonzero(sizes > -_AGREEMENT[_UNITS[kind]]):
            yield (period, kind, *keys[at]), float(sizes[at])
    if dark := {buses.rows[at] for at in np.flatnonzero(np.isnan(state.vm_pu))}:
        demand = list(fixed_demand(day.grid))
        for name in ("load", "storage"):
            table = day.grid.table(name)
            rows = zip(
                table.rows,
                table.column("bus"),
                table.column("in_service"),
                powers[name],
                strict=True,
            )
            demand += [
                (name, index, bus, float(power[0])) for index, bus, used, power in rows if used
            ]
        for name, index, bus, mw in demand:
            if bus in dark and mw > 0:
                yield (period, "unsupplied", name, index), mw


def _describe(key: Key) -> str:
    period, kind, element, index = key
    return f"{kind} in period {period}" + (f" at {element} {index}" if element else "")


def _listing_faults(listed: Sequence[Violation], found: _Day) -> Iterator[str]:
    sizes: dict[Key, float | None] = {
        (v.period, v.kind, v.element, v.index): v.size for v in listed
    }
    for key, size in found.sizes.items():
        unit = _UNITS.get(key[1], "mw")
        if key not in sizes and size > _TOLERANCE[unit] + _AGREEMENT[unit]:
            yield f"pandapower finds {_describe(key)} ({size:.5g}), which is not reported"
    for key, claimed in sizes.items():
        # A flow that diverges cannot tell which loads are cut off.
        if key[1] == "unsupplied" and (key[0], "diverged", None, None) in found.sizes:
            continue
        actual, slack = found.sizes.get(key), _AGREEMENT[_UNITS.get(key[1], "mw")]
        if actual is None or (actual < np.inf and abs(actual - (claimed or 0.0)) > slack):
            yield f"{_describe(key)} is reported as {claimed}, and pandapower finds {actual}"


def _worsening_faults(before: _Day, after: _Day) -> Iterator[str]:
    for key, size in after.sizes.items():
        unit = _UNITS.get(key[1], "mw")
        allowed = max(before.sizes.get(key, 0.0), 0.0) + _TOLERANCE[unit] + _AGREEMENT[unit]
        if size > allowed and before.states[key[0] - 1] is not None:
            yield f"the awards cause or worsen {_describe(key)}"


def _state_faults(case: FlexCase, outcome: Outcome, before: _Day, after: _Day) -> Iterator[str]:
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
            if (np.abs(gap - np.nan_to_num(actual)) > _AGREEMENT[unit]).any():
                yield f"{field} {moment} clearing differs from pandapower's"


def _summary_faults(outcome: Outcome) -> Iterator[str]:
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
