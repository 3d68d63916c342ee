"""What a replay of a tender compares."""

from collections.abc import Iterable

from flexclear.contracts.flex.tender_clearing import StateViolation, TenderResult
from flexclear.contracts.replay import is_within_gap
from flexclear.core.cases.replay import Figures

_SEEN_POINTS = 0.01


def figures(result: TenderResult) -> Figures:
    found: dict[str, str | float | None]
    found = {"input_hash": result.input_hash, "status": result.status, "cost": float(result.cost)}
    found |= {f"MW awarded to {award.bid}": award.mw for award in result.awards}
    return found | {f"MW missing in {row.window}": row.missing_mw for row in result.windows}


def has_same_totals(stored: TenderResult, replayed: TenderResult, gap: float) -> bool:
    """Say whether all three aims agree: the excess that remains, the shortfall and the cost."""
    points, replayed_points = (
        sum(_points(state.remaining) for state in result.states if state.purpose == "relief")
        for result in (stored, replayed)
    )
    missing_mwh, replayed_mwh = (
        sum(window.missing_mwh for window in result.windows) for result in (stored, replayed)
    )
    return (
        stored.status == replayed.status
        and abs(replayed_points - points) <= gap * points + _SEEN_POINTS
        and is_within_gap(missing_mwh, replayed_mwh, gap)
        and is_within_gap(float(stored.cost), float(replayed.cost), gap)
    )


def _points(violations: Iterable[StateViolation]) -> float:
    return sum((found.size or 0.0) * (100 if found.unit == "pu" else 1) for found in violations)
