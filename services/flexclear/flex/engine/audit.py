"""Checking anybody's result of a call against its case, without clearing it."""

from flexclear.contracts.common import Verification
from flexclear.contracts.flex.clearing import Result
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.engine.verifier import verify


def verify_result(case: FlexCase, result: Result) -> Verification:
    """Run the checks that precede publishing. The report that the result carries is ignored."""
    return verify(case, result)
