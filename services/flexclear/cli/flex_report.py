"""A flex result for a person."""

from collections import Counter, defaultdict

from flexclear.cli.output import print_table, say
from flexclear.contracts.flex.clearing import PeriodSummary, Result
from flexclear.core.grid.limits import Violation
from flexclear.core.time import Horizon

_MAX_ROWS = 40
_FORMATS = {"percent": "{:.2f} %", "pu": "{:.4f} pu", "mw": "{:.3f} MW"}


def print_result(result: Result, horizon: Horizon) -> None:
    energy = sum(activation.mw for activation in result.activations) * horizon.period_hours
    say(
        f"{result.status.capitalize()}: {energy:.3f} MWh from {len(result.activations)} of "
        f"{len(result.activations) + len(result.rejections)} blocks, for {result.cost:.2f}",
        "bold",
    )
    _print_periods(result, horizon)
    _print_awards(result)
    _print_remaining(result.remaining)
    say()
    if reasons := Counter(rejection.reason for rejection in result.rejections):
        counts = (f"{count} {reason.replace('_', ' ')}" for reason, count in reasons.most_common())
        say(f"Left out: {', '.join(counts)}")
    if not result.solver.converged:
        say("The search stopped early: this purchase is safe, but a better one may exist.")
    say(
        f"Verified by {result.verification.checker} in all {len(result.periods)} periods. "
        f"Gap {result.solver.gap:.2%}, input {result.input_hash[:12]}"
    )


def _print_periods(result: Result, horizon: Horizon) -> None:
    lists = (result.congestions, result.activations, result.paybacks)
    shown = {item.period for items in lists for item in items}
    rows = [
        (
            summary.period,
            horizon.local_time(summary.period),
            _power(sum(a.mw for a in result.activations if a.period == summary.period)),
            _power(sum(p.mw for p in result.paybacks if p.period == summary.period)),
            _change(summary, "max_loading_{}_percent", 1),
            _change(summary, "min_vm_{}_pu", 3),
            _change(summary, "max_vm_{}_pu", 3),
        )
        for summary in result.periods
        if summary.period in shown
    ]
    columns = [">Period", "Start", ">Bought MW", ">Payback MW", ">Top loading %"]
    print_table("Grid, before > after", [*columns, ">Lowest pu", ">Highest pu"], rows)


def _print_awards(result: Result) -> None:
    landings = defaultdict(list)
    for payback in result.paybacks:
        landings[payback.block].append(payback.period)
    rows = [
        (
            a.block,
            a.bus,
            a.period,
            a.direction,
            f"{a.mw:.3f}",
            f"{a.price_per_mwh:.2f}",
            f"{a.amount:.2f}",
            landings[a.block],
        )
        for a in result.activations
    ]
    columns = ["Block", ">Bus", ">Period", "Way", ">MW", ">Price", ">Paid", "Payback in"]
    print_table("Awards", columns, rows[:_MAX_ROWS])
    _mention_more(len(rows))


def _print_remaining(remaining: list[Violation]) -> None:
    rows = [
        (
            violation.period,
            "the power flow diverges" if violation.kind == "diverged" else violation.kind,
            violation.element and f"{violation.element} {violation.index}",
            violation.name,
            violation.unit and _FORMATS[violation.unit].format(violation.size),
        )
        for violation in remaining
    ]
    print_table("What remains", [">Period", "Kind", "Element", "Name", ">By"], rows[:_MAX_ROWS])
    _mention_more(len(rows))


def _mention_more(count: int) -> None:
    if count > _MAX_ROWS:
        say(f"and {count - _MAX_ROWS} more, which --json lists")


def _power(mw: float) -> str:
    return f"{mw:.3f}" if mw else ""


def _change(summary: PeriodSummary, field: str, decimals: int) -> str:
    values = (getattr(summary, field.format(moment)) for moment in ("before", "after"))
    return " > ".join("none" if value is None else f"{value:.{decimals}f}" for value in values)
