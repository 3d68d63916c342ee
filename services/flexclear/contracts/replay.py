"""Whether a stored clearing and its replay agree, and if they differ, why."""

from collections.abc import Iterable, Iterator
from typing import Literal, Protocol

from flexclear.contracts.common import Check, SolverReport, Verification
from flexclear.core.model import Model

FIRST_VERSION = "0.1.0"
"""The results of this version do not name it."""

_MONEY = 1e-3
_WIDEST_GAP = 0.1
"""A search that was cut short may state a gap of 1, within which any two totals would agree."""


class Cause(Model):
    """Why a replay differs."""

    kind: Literal["other_input", "corrected_rule", "tie", "cut_short", "failed_check", "unknown"]
    explanation: str


class Replay(Model):
    agrees: bool
    """The hash is the same, the stored result is feasible by today's checks, and the totals are
    within its gap."""
    input_hash: str
    stored_version: str
    replayed_version: str
    failed_checks: list[Check]
    """The stored result fails these of today's checks."""
    causes: list[Cause]
    differences: list[str]


class Cleared(Protocol):
    @property
    def input_hash(self) -> str: ...
    @property
    def solver(self) -> SolverReport: ...


def version_of(result: Cleared) -> str:
    return result.solver.flexclear_version or FIRST_VERSION


def is_within_gap(stored: float, replayed: float, gap: float) -> bool:
    return abs(replayed - stored) <= gap * abs(stored) + _MONEY


def allowed_gap(asked_for: float, stored: Cleared, today: Verification) -> float:
    """Return the case's gap, or a wider one that the result states and no check contradicts."""
    return max(asked_for, min(stored.solver.gap, _WIDEST_GAP)) if today.passed else asked_for


def judged(
    stored: Cleared,
    replayed: Cleared,
    today: Verification,
    has_same_totals: bool,
    differences: list[str],
    corrections: Iterable[str],
) -> Replay:
    """Judge a replay, given today's report on the stored result and the rules that have changed."""
    failed = [check for check in today.checks if not check.passed]
    has_same_input = stored.input_hash == replayed.input_hash
    is_feasible = all(check.kind != "feasibility" for check in failed)
    if has_same_input:
        causes = list(_causes(stored, replayed, failed, has_same_totals, differences, corrections))
    else:
        causes = [
            Cause(kind="other_input", explanation="The case is not the one that was cleared.")
        ]
    return Replay(
        agrees=has_same_input and is_feasible and has_same_totals,
        input_hash=replayed.input_hash,
        stored_version=version_of(stored),
        replayed_version=version_of(replayed),
        failed_checks=failed,
        causes=causes,
        differences=differences,
    )


def _causes(
    stored: Cleared,
    replayed: Cleared,
    failed: list[Check],
    has_same_totals: bool,
    differences: list[str],
    corrections: Iterable[str],
) -> Iterator[Cause]:
    then, now = version_of(stored), version_of(replayed)
    causes = [
        Cause(
            kind="corrected_rule",
            explanation=f"A rule was corrected between {then} and {now}: {rule}",
        )
        for rule in corrections
        if differences or failed
    ]
    if differences and not (stored.solver.converged and replayed.solver.converged):
        version = now if stored.solver.converged else then
        explanation = f"The result of {version} says that its search did not converge."
        causes.append(Cause(kind="cut_short", explanation=explanation))
    if any(check.kind == "feasibility" or not causes for check in failed):
        names = ", ".join(check.name for check in failed)
        explanation = f"The result that {then} stored fails these checks of {now}: {names}."
        causes.append(Cause(kind="failed_check", explanation=explanation))
    yield from causes
    if differences and not causes and has_same_totals:
        explanation = (
            f"It is a tie: {then} and {now} chose answers that are equally good, within the gap."
        )
        yield Cause(kind="tie", explanation=explanation)
    elif differences and not causes:
        explanation = (
            f"No tie and no corrected rule explains why {then} with {stored.solver.name} and {now} "
            f"with {replayed.solver.name} find other totals."
        )
        yield Cause(kind="unknown", explanation=explanation)
