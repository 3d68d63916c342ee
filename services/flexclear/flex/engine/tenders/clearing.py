"""Clearing a tender. It returns nothing that the verifier has not passed."""

import time

from flexclear.contracts.flex.tender_clearing import TenderResult
from flexclear.contracts.verification import passed
from flexclear.core.errors import refuse
from flexclear.core.progress import Progress, silent
from flexclear.flex.engine.tenders.case import TenderCase
from flexclear.flex.engine.tenders.faults import case_faults
from flexclear.flex.engine.tenders.lots import lots_of
from flexclear.flex.engine.tenders.outcome import draft_result
from flexclear.flex.engine.tenders.search import buy
from flexclear.flex.engine.tenders.verifier import verify


def clear(case: TenderCase, progress: Progress = silent) -> TenderResult:
    """Clear a tender, or raise an `InputError` if its tables do not fit together."""
    refuse(case_faults(case))
    progress("power flow", 0.0)
    windows, barred = lots_of(case)
    deadline = time.monotonic() + case.options.time_limit_seconds
    draft = draft_result(case, buy(case, windows, deadline, progress), barred)
    verification = verify(case, draft, lambda done: progress("verifying", 0.8 + 0.2 * done))
    return draft.model_copy(update={"verification": passed(verification)})
