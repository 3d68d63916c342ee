"""Results. Each answers 202 until the call has been cleared, and 409 if it never will be."""

from typing import Literal

from fastapi import Response

from flexclear.chassis.web.access import guarded_router
from flexclear.chassis.web.queries import (
    CSV,
    PENDING,
    ZIP,
    Listing,
    OnePeriod,
    Read,
    Wait,
    zip_download,
)
from flexclear.contracts.common import Id, Page, Proof
from flexclear.contracts.flex.api import Award, Loading, PaybackLine, Voltage
from flexclear.contracts.flex.clearing import MarginalValue, Result
from flexclear.contracts.flex.profiles import ProfileAward
from flexclear.contracts.flex.real_time import Option
from flexclear.core.model import Index
from flexclear.flex import results
from flexclear.flex.routes import Dso, Onlooker, Trader

router = guarded_router("results")


_TABLE = CSV | PENDING


@router.get("/calls/{call_id}/result", response_model=Result, responses=PENDING)
async def get_result(dso: Dso, read: Read, call_id: Id, wait: Wait = 0) -> Response:
    return await read.get(lambda session: results.get_result(session, dso, call_id), wait)


@router.get("/calls/{call_id}/proof", response_model=Proof, responses=PENDING)
async def get_proof(caller: Onlooker, read: Read, call_id: Id, wait: Wait = 0) -> Response:
    """The result's input hash, gap and verification, which bidders may see too."""
    return await read.get(lambda session: results.get_proof(session, caller, call_id), wait)


@router.get("/calls/{call_id}/awards", response_model=Page[Award], responses=_TABLE)
async def list_awards(caller: Trader, read: Listing, call_id: Id, wait: Wait = 0) -> Response:
    """What became of each bid, and why: an aggregator's own, or all for the DSO."""
    return await read.get(lambda s: results.list_awards(s, caller, call_id, read.window), wait)


@router.get("/calls/{call_id}/profile-awards", response_model=Page[ProfileAward], responses=_TABLE)
async def list_profile_awards(
    caller: Trader, read: Listing, call_id: Id, wait: Wait = 0
) -> Response:
    """What became of each profile, and any later cancellation: one's own, or all for the DSO."""
    return await read.get(
        lambda session: results.list_profile_awards(session, caller, call_id, read.window), wait
    )


@router.get("/calls/{call_id}/paybacks", response_model=Page[PaybackLine], responses=_TABLE)
async def list_paybacks(caller: Trader, read: Listing, call_id: Id, wait: Wait = 0) -> Response:
    """The payback schedule: an aggregator's own, or all for the DSO."""
    return await read.get(lambda s: results.list_paybacks(s, caller, call_id, read.window), wait)


@router.get("/calls/{call_id}/options", response_model=Page[Option], responses=_TABLE)
async def list_options(caller: Trader, read: Listing, call_id: Id, wait: Wait = 0) -> Response:
    """What became of each reserved option: an aggregator's own, or all for the DSO."""
    return await read.get(lambda s: results.list_options(s, caller, call_id, read.window), wait)


@router.get("/calls/{call_id}/loadings", response_model=Page[Loading], responses=_TABLE)
async def list_loadings(
    dso: Dso,
    read: Listing,
    call_id: Id,
    period: OnePeriod = None,
    element: Literal["line", "trafo", "trafo3w"] | None = None,
    index: Index | None = None,
    wait: Wait = 0,
) -> Response:
    return await read.get(
        lambda s: results.list_loadings(s, dso, call_id, read.window, period, element, index), wait
    )


@router.get("/calls/{call_id}/voltages", response_model=Page[Voltage], responses=_TABLE)
async def list_voltages(
    dso: Dso, read: Listing, call_id: Id, period: OnePeriod = None, wait: Wait = 0
) -> Response:
    return await read.get(
        lambda s: results.list_voltages(s, dso, call_id, read.window, period), wait
    )


@router.get(
    "/calls/{call_id}/marginal-values", response_model=Page[MarginalValue], responses=_TABLE
)
async def list_marginal_values(
    dso: Dso, read: Listing, call_id: Id, period: OnePeriod = None, wait: Wait = 0
) -> Response:
    """A bus and period that are not listed have the value zero."""
    return await read.get(
        lambda s: results.list_marginal_values(s, dso, call_id, read.window, period), wait
    )


@router.get("/calls/{call_id}/case", response_class=Response, responses=ZIP)
async def export_case(dso: Dso, read: Read, call_id: Id) -> Response:
    """The sealed input as a zipped case folder, once the gate has closed."""
    archive = await read.value(lambda session: results.export_case(session, dso, call_id))
    return zip_download(call_id, archive)
