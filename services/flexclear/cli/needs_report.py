"""A need scan, for a person."""

import time

from flexclear.cli.output import note, print_some, say
from flexclear.contracts.flex.need_scans import NeedScanResult
from flexclear.core.errors import listing
from flexclear.core.progress import Progress, Standing
from flexclear.dashboard.formats import moment, number, power
from flexclear.dashboard.need_report import compared, element_of, label, lead

_QUIET_SECONDS = 2.0


def percent_printer() -> Progress:
    """Make a reporter that prints each stage, and the share done every few seconds."""
    last_stage, last_time = "", 0.0

    def report(stage: str, done: float, _: Standing | None = None, /) -> None:
        nonlocal last_stage, last_time
        if stage != last_stage or time.monotonic() - last_time >= _QUIET_SECONDS:
            last_stage, last_time = stage, time.monotonic()
            note(f"{stage} ... {done:.0%}")

    return report


def print_needs(result: NeedScanResult) -> None:
    say(lead(result))
    if result.constraints:
        hours = number(result.congested_hours)
        say(f"Constraints: {len(result.constraints):,}. Hours with a need: {hours}.", "bold")
    else:
        say("No limit is broken in any period that was solved.", "bold")
    _print_constraints(result)
    print_some(
        "Costs of a year",
        ["Element", ">Flexibility", ">Reinforcement", ">Break-even per MWh", "Cheaper"],
        [
            (
                element_of(one),
                number(one.flexibility_cost_per_year),
                number(one.reinforcement_cost_per_year),
                number(one.break_even_price_per_mwh),
                one.cheaper,
            )
            for one in compared(result)
        ],
    )
    _print_left_out(result)
    say()
    say(f"Verified by {result.verification.checker}. {' '.join(result.verification.proven)}")


def _print_constraints(result: NeedScanResult) -> None:
    numbered = list(enumerate(result.constraints, start=1))
    print_some(
        "Constraints",
        [">No.", "Constraint", "Direction", ">Peak MW", ">Hours", ">MWh", ">At bus"],
        [
            (
                at,
                label(one),
                one.direction,
                power(one.peak_mw),
                number(one.hours),
                power(one.mwh),
                one.best_bus,
            )
            for at, one in numbered
        ],
    )
    print_some(
        "Windows",
        [">No.", "From", "To", "Days", "Time", ">Peak MW", ">Hours", ">MWh"],
        [
            (
                *(at, window.first_day, window.last_day, window.weekdays),
                f"{window.from_time}-{window.to_time}",
                *(power(window.peak_mw), number(window.hours), power(window.mwh)),
            )
            for at, one in numbered
            for window in one.windows
        ],
    )
    print_some(
        "Places that help",
        [">No.", "Effectiveness, as a share of the best"],
        [
            (
                at,
                listing(f"{row.connection} {row.effectiveness:.2f}" for row in one.connections)
                or listing(f"bus {row.bus} {row.effectiveness:.2f}" for row in one.buses),
            )
            for at, one in numbered
        ],
    )


def _print_left_out(result: NeedScanResult) -> None:
    zone = result.timezone
    gaps = [(moment(gap.start, zone), moment(gap.end, zone), gap.reason) for gap in result.gaps]
    print_some("Skipped", ["From", "To", "Because"], gaps)
    unsolved = [
        (row.contingency or "none", number(row.hours), moment(row.first_start, zone))
        for row in result.unsolved
    ]
    print_some("No power flow solution", ["Contingency", ">Hours", "First"], unsolved)
    lost = [
        (row.contingency or "none", row.consumers, power(row.peak_mw)) for row in result.lost_supply
    ]
    print_some("Supply is lost", ["Contingency", ">Loads", ">Peak MW"], lost)
