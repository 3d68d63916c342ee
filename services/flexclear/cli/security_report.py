"""Violations, faults and remedies of a grid, for a person."""

from collections.abc import Sequence

from flexclear.cli.output import print_some, say
from flexclear.contracts.flex.clearing import Findings
from flexclear.contracts.flex.security import CutOff, Remedy, Standby, WorstCase
from flexclear.core.errors import listing
from flexclear.core.grid.limits import Violation
from flexclear.dashboard.formats import period_ranges

_FORMATS = {"percent": "{:.2f} %", "pu": "{:.4f} pu", "mw": "{:.3f} MW"}
_MOST_UNBROKEN = 5
_POINTS = {"percent": 1, "pu": 100}
"""A percent of a rating weighs as much as a percent of nominal voltage."""


def print_findings(found: Findings) -> None:
    after_faults = sum(violation.contingency is not None for violation in found.congestions)
    intact = len(found.congestions) - after_faults
    ending = f", and {after_faults:,} after a fault" if found.worst_cases or after_faults else ""
    say(f"Limits broken: {intact:,} without a fault{ending}", "bold")
    print_violations("Congestions", found.congestions)
    print_worst_cases(found.worst_cases)
    print_cut_off(found.cut_off)
    print_remedies(found.remedies)
    say()
    say(f"Verified by {found.verification.checker}. Nothing was bought.")
    for caveat in found.verification.not_proven:
        say(caveat)


def print_violations(title: str, violations: Sequence[Violation]) -> None:
    """Print those of the intact grid, and in a table of their own those after a fault."""
    columns = [">Period", "Kind", "Element", "Name", ">By"]
    print_some(title, columns, [_cells(found) for found in violations if not found.contingency])
    print_after_faults(f"{title} after a fault", violations)


def print_after_faults(title: str, violations: Sequence[Violation]) -> None:
    rows = [(*_cells(found), found.contingency) for found in violations if found.contingency]
    print_some(title, [">Period", "Kind", "Element", "Name", ">By", "Worst fault"], rows)


def print_worst_cases(worst_cases: Sequence[WorstCase]) -> None:
    """Print the limits that a fault breaks, or if there are none the few that come nearest."""

    def excess(worst: WorstCase) -> float:
        sign = -1 if worst.kind == "undervoltage" else 1
        return sign * (worst.value - worst.limit) * _POINTS[worst.unit]

    count = sum(worst.is_broken for worst in worst_cases) or _MOST_UNBROKEN
    rows = [
        (
            f"{worst.element} {worst.index}",
            worst.name,
            worst.contingency,
            worst.period,
            *(_FORMATS[worst.unit].format(figure) for figure in (worst.value, worst.limit)),
            worst.kind if worst.is_broken else None,
        )
        for worst in sorted(worst_cases, key=excess, reverse=True)[:count]
    ]
    columns = ["Element", "Name", "Fault", ">Period", ">Value", ">Limit", "Broken"]
    print_some("Worst cases after a fault", columns, rows)


def print_cut_off(cut_off: Sequence[CutOff]) -> None:
    rows = [
        (
            lost.contingency,
            lost.period,
            f"{lost.mw:.3f}",
            lost.consumer_count,
            ", ".join(load.name or f"{load.element} {load.index}" for load in lost.consumers[:3]),
        )
        for lost in sorted(cut_off, key=lambda lost: -lost.mw)
    ]
    columns = ["Fault", ">Worst period", ">MW", ">Consumers", "Largest"]
    print_some("Cut off by a fault, which no purchase can help", columns, rows)


def print_standby(standby: Sequence[Standby]) -> None:
    rows = [
        (
            plan.period,
            plan.contingency or "(without a fault)",
            f"{sum(plan.dispatch.values()):.3f}",
            listing(plan.dispatch, most=3),
            "yes" if plan.safe else "no",
        )
        for plan in sorted(standby, key=lambda plan: (plan.safe, plan.period))
    ]
    print_some("Options on standby", [">Period", "Fault", ">MW", "Blocks", "Enough"], rows)


def print_remedies(remedies: Sequence[Remedy]) -> None:
    rows = [
        (
            remedy.action,
            period_ranges(remedy.periods),
            period_ranges(remedy.cleared_periods),
            *(None if money is None else f"{money:.2f}" for money in (remedy.cost, remedy.saving)),
            remedy.status,
        )
        for remedy in remedies
    ]
    columns = ["Action", "Helps in", "Clears", ">Cost with it", ">Saving", "Status with it"]
    shown = len(columns) if any(remedy.status for remedy in remedies) else 3
    print_some("Switching that would help", columns[:shown], [row[:shown] for row in rows])


def _cells(violation: Violation) -> tuple[object, ...]:
    return (
        violation.period,
        "the power flow diverges" if violation.kind == "diverged" else violation.kind,
        violation.element and f"{violation.element} {violation.index}",
        violation.name,
        violation.unit and _FORMATS[violation.unit].format(violation.size),
    )
