"""Flex results and risks for a person."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from decimal import Decimal

from flexclear.cli.output import print_table, say
from flexclear.contracts.flex.clearing import (
    Activation,
    Payback,
    PeriodSummary,
    Reservation,
    Result,
)
from flexclear.contracts.flex.risk import Risk
from flexclear.core.grid.limits import Violation
from flexclear.core.time import Horizon

_MAX_ROWS = 40
_TERMS = "Block", ">Bus", ">Period", "Way", ">MW", ">Price"
_FORMATS = {"percent": "{:.2f} %", "pu": "{:.4f} pu", "mw": "{:.3f} MW"}


def print_result(result: Result, horizon: Horizon) -> None:
    energy = sum(activation.mw for activation in result.activations) * horizon.period_hours
    won = {award.block for award in result.activations + result.reservations}
    reserved = sum(reservation.mw for reservation in result.reservations) * horizon.period_hours
    options = f" and {reserved:.3f} MWh of options" if reserved else ""
    ordered = sum(profile.option is not None for profile in result.profiles)
    profiles = f" and {ordered} of {len(result.profiles)} profiles" if result.profiles else ""
    say(
        f"{result.status.capitalize()}: {energy:.3f} MWh{options} from {len(won)} of "
        f"{len(won) + len(result.rejections)} blocks{profiles}, for {result.cost:.2f}",
        "bold",
    )
    _print_periods(result, horizon)
    _print_awards(result)
    _print_profiles(result)
    _print_options(result)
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


def print_risk(found: Risk, horizon: Horizon) -> None:
    by_probability = sorted(found.elements, key=lambda risk: (risk.probability, -risk.index))
    likeliest = {risk.period: risk for risk in by_probability}
    rows = [
        (
            period.period,
            horizon.local_time(period.period),
            f"{period.probability:.1%}",
            f"{period.diverged:.1%}" if period.diverged else None,
            (worst := likeliest.get(period.period))
            and f"{worst.kind} at {worst.element} {worst.index}",
            period.action.replace("_", " "),
        )
        for period in found.periods
        if period.probability or period.congested
    ]
    columns = [">Period", "Start", ">Congested", ">Diverged", "Likeliest", "Action"]
    print_table("Periods at risk", columns, rows)
    if not rows:
        say("No scenario is congested in any period.")


def _print_periods(result: Result, horizon: Horizon) -> None:
    shown = {row.period for row in result.congestions + result.activations + result.paybacks}
    rows = [
        (
            summary.period,
            horizon.local_time(summary.period),
            _power(result.activations, summary.period),
            _power(result.paybacks, summary.period),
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
        (*_terms(award, award.price_per_mwh, award.amount), landings[award.block])
        for award in result.activations
    ]
    _print_first("Awards", [*_TERMS, ">Paid", "Payback in"], rows)


def _terms(award: Activation | Reservation, price: float, paid: Decimal) -> tuple[object, ...]:
    place = award.block, award.bus, award.period, award.direction
    return *place, f"{award.mw:.3f}", f"{price:.2f}", f"{paid:.2f}"


def _print_profiles(result: Result) -> None:
    rows = [
        (order.profile, order.option, f"{order.factor:.0%}", f"{order.amount:.2f}", order.reason)
        for order in result.profiles
    ]
    _print_first("Profiles", ["Profile", "Option", ">Ordered", ">Paid", "Left out"], rows)


def _print_options(result: Result) -> None:
    rows = [_terms(held, held.activation_price_per_mwh, held.fee) for held in result.reservations]
    _print_first("Options", [*_TERMS, ">Fee"], rows)
    if cover := result.cover:
        risks = [
            (risk.period, *(f"{share:.1%}" for share in shares))
            for risk in cover.risks
            if any(shares := (risk.before, risk.after_firm, risk.remaining))
        ]
        title = f"Risk of congestion, on {'fresh' if cover.fresh else 'the same'} scenarios"
        print_table(title, [">Period", ">Before", ">After firm", ">With options"], risks)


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
    _print_first("What remains", [">Period", "Kind", "Element", "Name", ">By"], rows)


def _print_first(title: str, columns: list[str], rows: Sequence[Sequence[object]]) -> None:
    print_table(title, columns, rows[:_MAX_ROWS])
    if len(rows) > _MAX_ROWS:
        say(f"and {len(rows) - _MAX_ROWS} more, which --json lists")


def _power(moves: Sequence[Activation | Payback], period: int) -> str:
    mw = sum(move.mw for move in moves if move.period == period)
    return f"{mw:.3f}" if mw else ""


def _change(summary: PeriodSummary, field: str, decimals: int) -> str:
    values = (getattr(summary, field.format(moment)) for moment in ("before", "after"))
    return " > ".join("none" if value is None else f"{value:.{decimals}f}" for value in values)
