"""Results. Each answers 202 until the auction has been cleared, and 409 if it never will be."""

from fastapi import Response

from flexclear.chassis.web.markets import ONE, Operator, result_router
from flexclear.chassis.web.queries import CSV, PENDING, Listing, Read, Wait
from flexclear.contracts.common import Id, Page
from flexclear.contracts.iso.api import Activation, Award, NodalPrice, StagePayment
from flexclear.contracts.iso.clearing import FullResult, PeriodResult, Result
from flexclear.iso import results
from flexclear.iso.routes import Awardee, Onlooker, Party

router = result_router(results.ARCHIVE, Result)

_TABLE = CSV | PENDING


@router.get(f"{ONE}/schedule", response_model=FullResult, responses=PENDING)
async def get_schedule(operator: Operator, read: Read, auction_id: Id, wait: Wait = 0) -> Response:
    """The whole result: every seller, line and scenario, and the AC findings."""
    return await read.get(lambda session: results.get_schedule(session, operator, auction_id), wait)


@router.get(f"{ONE}/periods", response_model=Page[PeriodResult], responses=_TABLE)
async def list_periods(caller: Onlooker, read: Listing, auction_id: Id, wait: Wait = 0) -> Response:
    """Totals, and the reserve prices."""
    return await read.get(lambda s: results.list_periods(s, caller, auction_id, read.window), wait)


@router.get(f"{ONE}/prices", response_model=Page[NodalPrice], responses=_TABLE)
async def list_prices(caller: Onlooker, read: Listing, auction_id: Id, wait: Wait = 0) -> Response:
    return await read.get(lambda s: results.list_prices(s, caller, auction_id, read.window), wait)


@router.get(f"{ONE}/awards", response_model=Page[Award], responses=_TABLE)
async def list_awards(caller: Awardee, read: Listing, auction_id: Id, wait: Wait = 0) -> Response:
    """A participant's own, or all for the operator."""
    return await read.get(
        lambda s: results.list_own(s, caller, auction_id, read.window, lambda a: a.awards), wait
    )


@router.get(f"{ONE}/activations", response_model=Page[Activation], responses=_TABLE)
async def list_activations(
    caller: Party, read: Listing, auction_id: Id, wait: Wait = 0
) -> Response:
    """In the periods dispatched so far. A participant's own, or all for the operator."""
    return await read.get(
        lambda s: results.list_own(s, caller, auction_id, read.window, lambda a: a.activations),
        wait,
    )


@router.get(f"{ONE}/payments", response_model=Page[StagePayment], responses=_TABLE)
async def list_payments(caller: Party, read: Listing, auction_id: Id, wait: Wait = 0) -> Response:
    """A participant's own, or all for the operator."""
    return await read.get(
        lambda s: results.list_own(s, caller, auction_id, read.window, lambda a: a.payments), wait
    )
