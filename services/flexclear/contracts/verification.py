"""Putting a verifier's report together, and holding back what fails it."""

from collections.abc import Iterable, Sequence
from itertools import islice

from flexclear.contracts.common import Check, CheckKind, Verification
from flexclear.core.errors import EngineError

UNVERIFIED = Verification(passed=False, checker="", checks=[])
"""Of a draft."""


def check(name: str, faults: Iterable[str], kind: CheckKind = "feasibility") -> Check:
    first = list(islice(faults, 5))
    return Check(name=name, passed=not first, detail="; ".join(first) or "ok", kind=kind)


def report(
    checker: str, checks: list[Check], proven: Sequence[str] = (), not_proven: Sequence[str] = ()
) -> Verification:
    """Bidders read `proven` and `not_proven` too, so these name no bid and no part of a grid."""
    all_passed = all(check.passed for check in checks)
    return Verification(
        passed=all_passed,
        checker=checker,
        checks=checks,
        proven=list(proven) if all_passed else [],
        not_proven=list(not_proven),
    )


def passed(verification: Verification) -> Verification:
    """The report, if it allows publishing."""
    if not verification.passed:
        failed = "; ".join(f"{c.name}: {c.detail}" for c in verification.checks if not c.passed)
        raise EngineError(f"the answer failed verification and is not published ({failed})")
    return verification
