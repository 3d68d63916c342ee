"""Putting a verifier's report together, and holding back what fails it."""

from collections.abc import Iterable, Sequence
from itertools import islice

from flexclear.contracts.common import Check, CheckKind, Verification
from flexclear.core.errors import EngineError

UNVERIFIED = Verification(passed=False, checker="", checks=[])
"""A draft of a result carries this report until the verifier has seen it."""


def check(name: str, faults: Iterable[str], kind: CheckKind = "feasibility") -> Check:
    first = list(islice(faults, 5))
    return Check(name=name, passed=not first, detail="; ".join(first) or "ok", kind=kind)


def report(
    checker: str, checks: list[Check], proven: Sequence[str] = (), not_proven: Sequence[str] = ()
) -> Verification:
    """Make a report. Bidders read `proven` and `not_proven`, so these name no bid or element."""
    all_passed = all(check.passed for check in checks)
    return Verification(
        passed=all_passed,
        checker=checker,
        checks=checks,
        proven=list(proven) if all_passed else [],
        not_proven=list(not_proven),
    )


def faults_of(checks: Iterable[Check]) -> list[str]:
    return [f"{check.name}: {check.detail}" for check in checks if not check.passed]


def passed(verification: Verification) -> Verification:
    """Return the report if it allows publishing, and raise an `EngineError` otherwise."""
    if not verification.passed:
        failed = "; ".join(faults_of(verification.checks))
        raise EngineError(f"the answer failed verification and is not published ({failed})")
    return verification
