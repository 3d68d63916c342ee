"""Checking anybody's result of a coupling against its case, without clearing it."""

from flexclear.contracts.common import Verification
from flexclear.contracts.coupling.clearing import FullResult
from flexclear.coupling.engine.case import CouplingCase
from flexclear.coupling.engine.verifier import verify


def verify_result(case: CouplingCase, result: FullResult) -> Verification:
    """Run the checks that precede publishing. The report that the result carries is ignored."""
    return verify(case, result)
