"""Flex results and risks for a person."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from decimal import Decimal

from flexclear.cli import security_report as security
from flexclear.cli.output import print_some, print_table, say
from flexclear.contracts.flex.clearing import (
    Activation,
    BatteryMove,
    Cover,
    Payback,
    PeriodSummary,
    Reservation,
    Result,
)
from flexclear.contracts.flex.risk import Risk
from flexclear.core.time import Horizon
from flexclear.dashboard.formats import SAFETY, period_ranges, words

_CURVE_STEPS = 6
_TERMS = "Block", ">Bus", ">Period", "Way", ">MW", ">Price"


def print_result(result: Result, horizon: Horizon) -> None:
    energy = sum(activation.mw for activation in result.activations) * horizon.period_hours
    won = {award.block for award in result.activations + result.reservations}
    reserved = sum(reservation.mw for reservation in result.reservations) * horizon.period_hours
    options = f" and {reserved:.3f} MWh of options" if reserved else ""
    ordered = sum(profile.option is not None for profile in result.profiles)
    profiles = f" and {ordered} of {len(result.profiles)} profiles" if result.profiles else ""
    used = sum(battery.reason is None for battery in result.batteries)
    discharged = sum(battery.discharged_mwh for battery in result.batteries)
    batteries = f" and {discharged:.3f} MWh from {used} of {len(result.batteries)} batteries"
    say(
        f"{result.status.capitalize()}: {energy:.3f} MWh{options} from {len(won)} of "
        f"{len(won) + len(result.rejections)} blocks{profiles}"
        f"{batteries if result.batteries else ''}, for {result.cost:.2f}",
        "bold",
    )
    if result.safety:
        say(SAFETY[result.safety], "bold")
    if result.stand_in_periods:
        say(f"Firm bids stand in for options in: {period_ranges(result.stand_in_periods)}")
    _print_periods(result, horizon)
    security.print_after_faults("Congestions after a fault, before buying", result.congestions)
    _print_awards(result)
    _print_profiles(result)
    _print_batteries(result)
    _print_options(result)
    security.print_standby(result.standby)
    security.print_violations("What remains", result.remaining)
    security.print_cut_off(result.cut_off)
    _print_shortfall(result)
    security.print_remedies(result.remedies)
    say()
    if reasons := Counter(rejection.reason for rejection in result.rejections):
        counts = (f"{count} {words(reason)}" for reason, count in reasons.most_common())
        say(f"Left out: {', '.join(counts)}")
    if not result.solver.converged:
        verdict = "is safe" if result.status == "cleared" else "does no harm"
        say(f"The search stopped early: this purchase {verdict}, but a better one may exist.")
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
        if period.probability or period.congested or period.insecure
    ]
    columns = [">Period", "Start", ">Congested", ">Diverged", "Likeliest", "Action"]
    print_table("Periods at risk", columns, rows)
    if not rows:
        say("No scenario is congested in any period.")
    if insecure := [period.period for period in found.periods if period.insecure]:
        say(f"A fault would congest the schedule in: {period_ranges(insecure)}")
    security.print_worst_cases(found.worst_cases)
    security.print_cut_off(found.cut_off)


def _print_periods(result: Result, horizon: Horizon) -> None:
    shown = {row.period for row in result.congestions + result.activations + result.paybacks}
    shown |= {move.period for move in result.battery_moves}
    rows = [
        (
            summary.period,
            horizon.local_time(summary.period),
            _power(result.activations, summary.period),
            _power(result.paybacks, summary.period),
            *([_power(result.battery_moves, summary.period)] if result.battery_moves else []),
            _change(summary, "max_loading_{}_percent", 1),
            _change(summary, "min_vm_{}_pu", 3),
            _change(summary, "max_vm_{}_pu", 3),
        )
        for summary in result.periods
        if summary.period in shown
    ]
    columns = [">Period", "Start", ">Bought MW", ">Payback MW"]
    columns += [">Battery MW"] if result.battery_moves else []
    has_faults = any(violation.contingency for violation in result.congestions)
    title = f"{'Intact grid' if has_faults else 'Grid'}, before > after"
    print_table(title, [*columns, ">Top loading %", ">Lowest pu", ">Highest pu"], rows)
    _print_next_day(result, horizon)


def _print_next_day(result: Result, horizon: Horizon) -> None:
    last, next_day = horizon.period_count, horizon.next_day
    rows = [
        (period, next_day.local_time(period - last), _power(result.paybacks, period))
        for period in sorted({payback.period for payback in result.paybacks})
        if period > last
    ]
    title = f"Payback on {next_day.day}, whose grid is not checked here"
    print_table(title, [">Period", "Start", ">Payback MW"], rows)


def _print_awards(result: Result) -> None:
    landings = defaultdict(list)
    for payback in result.paybacks:
        landings[payback.block].append(payback.period)
    rows = [
        (*_terms(award, award.price_per_mwh, award.amount), landings[award.block])
        for award in result.activations
    ]
    print_some("Awards", [*_TERMS, ">Paid", "Payback in"], rows)


def _terms(award: Activation | Reservation, price: float, paid: Decimal) -> tuple[object, ...]:
    place = award.block, award.bus, award.period, award.direction
    return *place, f"{award.mw:.3f}", f"{price:.2f}", f"{paid:.2f}"


def _print_profiles(result: Result) -> None:
    rows = [
        (
            order.profile,
            order.option,
            f"{order.factor:.0%}",
            f"{order.amount:.2f}",
            words(order.reason or ""),
        )
        for order in result.profiles
    ]
    print_some("Profiles", ["Profile", "Option", ">Ordered", ">Paid", "Left out"], rows)


def _print_batteries(result: Result) -> None:
    periods = defaultdict(list)
    for move in result.battery_moves:
        periods[move.battery, move.mw > 0].append(move.period)
    rows = [
        (
            order.battery,
            order.bus,
            f"{order.discharged_mwh:.3f}",
            period_ranges(periods[order.battery, True]),
            period_ranges(periods[order.battery, False]),
            f"{order.amount:.2f}",
            words(order.reason or ""),
        )
        for order in sorted(result.batteries, key=lambda order: order.reason is not None)
    ]
    columns = ["Battery", ">Bus", ">MWh out", "Discharges in", "Charges in", ">Paid", "Left out"]
    print_some("Batteries", columns, rows)


def _print_options(result: Result) -> None:
    rows = [_terms(held, held.activation_price_per_mwh, held.fee) for held in result.reservations]
    print_some("Options", [*_TERMS, ">Fee"], rows)
    limited = [(option.block, f"{option.mw:.3f}") for option in result.limited_options]
    print_some("Held options that run limits cut", ["Block", ">Usable MW"], limited)
    if cover := result.cover:
        _print_shares(cover, result.stand_in_periods)
        risks = [
            (risk.period, *(f"{share:.1%}" for share in shares))
            for risk in cover.risks
            if any(shares := (risk.before, risk.after_firm, risk.remaining))
        ]
        title = f"Risk of congestion, on {'fresh' if cover.fresh else 'the same'} scenarios"
        print_table(title, [">Period", ">Before", ">After firm", ">With options"], risks)


def _print_shares(cover: Cover, stand_in_periods: Sequence[int]) -> None:
    if (asked := cover.asked_share) is None:
        return
    bought_for = {test.period for test in cover.firm_tests}.intersection(stand_in_periods)
    rows = [
        (
            reached.period,
            f"{reached.safe_share:.1%}",
            "no" if reached.safe_share < asked else "yes",
            "yes" if reached.period in bought_for else "no",
        )
        for reached in cover.options
    ]
    title = f"Option periods, which ask for {asked:.1%} of the scenarios to be safe"
    print_some(title, [">Period", ">Safe", "Enough", "By firm bids"], rows)


def _print_shortfall(result: Result) -> None:
    """Print the MW that are missing, and the merit order with its ends and some steps between."""
    missing = [(short.period, short.direction, f"{short.mw:.3f}") for short in result.missing]
    print_some("Still missing, at the best buses", [">Period", "Way", ">About MW"], missing)
    curve = result.cost_curve
    stride = 1 + len(curve) // _CURVE_STEPS
    rows = [
        (f"{step.relief_mwh:.3f}", f"{step.cost:.2f}", f"{step.price_per_mwh:.2f}")
        for number, step in enumerate(curve, start=1)
        if number in (1, len(curve)) or number % stride == 0
    ]
    print_table("Cost of relief, estimated", [">Relief MWh", ">Cost", ">Last price"], rows)


def _power(moves: Sequence[Activation | Payback | BatteryMove], period: int) -> str:
    mw = sum(move.mw for move in moves if move.period == period)
    return f"{mw:.3f}" if mw else ""


def _change(summary: PeriodSummary, field: str, decimals: int) -> str:
    values = (getattr(summary, field.format(moment)) for moment in ("before", "after"))
    return " > ".join("none" if value is None else f"{value:.{decimals}f}" for value in values)
