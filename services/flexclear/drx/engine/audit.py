"""Checking anybody's result of an auction against its case, without clearing it."""

from flexclear.contracts.common import Verification
from flexclear.contracts.drx.clearing import FullResult
from flexclear.drx.engine.case import ExchangeCase
from flexclear.drx.engine.verifier import verify_case


def verify_result(case: ExchangeCase, result: FullResult) -> Verification:
    """Run the checks that precede publishing. The report that the result carries is ignored."""
    return verify_case(case, result)
