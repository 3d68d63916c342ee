"""Putting a verifier's report together, and holding back what fails it."""

from collections.abc import Iterable
from itertools import islice

from flexclear.contracts.common import Check, Verification
from flexclear.core.errors import EngineError

UNVERIFIED = Verification(passed=False, checker="", checks=[])
"""Of a draft."""


def check(name: str, faults: Iterable[str]) -> Check:
    first = list(islice(faults, 5))
    return Check(name=name, passed=not first, detail="; ".join(first) or "ok")


def report(checker: str, checks: list[Check]) -> Verification:
    return Verification(passed=all(c.passed for c in checks), checker=checker, checks=checks)


def passed(verification: Verification) -> Verification:
    """The report, if it allows publishing."""
    if not verification.passed:
        failed = "; ".join(f"{c.name}: {c.detail}" for c in verification.checks if not c.passed)
        raise EngineError(f"the answer failed verification and is not published ({failed})")
    return verification
