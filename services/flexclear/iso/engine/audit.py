"""Checking anybody's result of a commitment against its case, without clearing it."""

from flexclear.contracts.common import Verification
from flexclear.contracts.iso.clearing import FullResult
from flexclear.iso.engine.case import CommitmentCase
from flexclear.iso.engine.verifier import verify_case


def verify_result(case: CommitmentCase, result: FullResult) -> Verification:
    """Run the checks that precede publishing. The report that the result carries is ignored."""
    return verify_case(case, result)
