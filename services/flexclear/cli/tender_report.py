"""A tender's result, for a person."""

from collections.abc import Sequence

from flexclear.cli.output import print_some, print_table, say
from flexclear.contracts.flex.tender_clearing import StateViolation, TenderResult


def print_result(result: TenderResult, timezone: str) -> None:
    winners = [award for award in result.awards if award.mw]
    say(
        f"{result.status.capitalize()}: {len(winners):,} of {len(result.awards):,} bids win, at a "
        f"cost of {result.cost:,.2f}, of which {result.availability_cost:,.2f} is for "
        f"availability and {result.expected_use_cost:,.2f} for expected use",
        "bold",
    )
    amounts = [">Availability", ">Expected MWh", ">Expected use"]
    windows = (
        (
            window.window,
            f"{window.hours:,g}",
            *map(_mw, (window.quantity_mw, window.awarded_mw, window.missing_mw)),
            f"{window.availability_cost:,.2f}",
            f"{window.expected_use_mwh:,.3f}",
            f"{window.expected_use_cost:,.2f}",
        )
        for window in result.windows
    )
    columns = ["Window", ">Hours", ">Wanted MW", ">Awarded MW", ">Missing MW", *amounts]
    print_table(f"Windows, in the time of {timezone}", columns, windows)
    awards = [
        (
            award.bid,
            award.window,
            _mw(award.mw),
            f"{award.availability_amount:,.2f}",
            f"{award.expected_use_mwh:,.3f}",
            f"{award.expected_use_amount:,.2f}",
        )
        for award in winners
    ]
    print_some("Awards", ["Bid", "Window", ">MW", *amounts], awards)
    lost = [(award.bid, award.window, award.explanation) for award in result.awards if not award.mw]
    print_some("Bids that lose", ["Bid", "Window", "Reason"], lost)
    states = [
        (
            state.state or "(the grid file's powers)",
            state.window,
            state.contingency,
            _worst(state.before),
            _mw(sum(state.dispatch.values())),
            _worst(state.remaining),
        )
        for state in result.states
    ]
    columns = ["State", "Window", "Contingency", "Before", ">Dispatched MW", "After"]
    print_some("States", columns, states)
    say()
    for sentence in result.verification.not_proven:
        say(sentence)
    checker, gap = result.verification.checker, result.solver.gap
    say(f"Verified with {checker}. Gap {gap:.4%}, input {result.input_hash[:12]}")


def _mw(mw: float) -> str:
    """Write MW to a kilowatt, or to a watt if they would then look like none."""
    return f"{mw:.6f}" if 0 < mw < 5e-4 else f"{mw:,.3f}"


def _worst(violations: Sequence[StateViolation]) -> str:
    if not violations:
        return "within limits"
    worst = max(
        violations, key=lambda found: (found.size or 0) * (100 if found.unit == "pu" else 1)
    )
    if worst.value is None:
        return "the power flow diverges"
    value = f"{worst.value:.4f} pu" if worst.unit == "pu" else f"{worst.value:.2f} %"
    others = f", and {len(violations) - 1:,} more" if len(violations) > 1 else ""
    return f"{worst.element} {worst.index} at {value}{others}"
