"""Results. Each answers 202 until the call has been cleared, and 409 if it never will be."""

from functools import partial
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
    page_of,
    zip_download,
)
from flexclear.contracts.common import Id, Page, Proof
from flexclear.contracts.flex.api import Loading, Voltage
from flexclear.contracts.flex.clearing import MarginalValue, Result
from flexclear.core.model import Index
from flexclear.flex.calls import results
from flexclear.flex.products.catalogue import PRODUCTS
from flexclear.flex.products.interface import ResultTable
from flexclear.flex.roles import Dso, Onlooker, Trader

router = guarded_router("results")


_TABLE = CSV | PENDING


@router.get("/calls/{call_id}/result", response_model=Result, responses=PENDING)
async def get_result(dso: Dso, read: Read, call_id: Id, wait: Wait = 0) -> Response:
    return await read.get(lambda session: results.get_result(session, dso, call_id), wait)


@router.get("/calls/{call_id}/proof", response_model=Proof, responses=PENDING)
async def get_proof(caller: Onlooker, read: Read, call_id: Id, wait: Wait = 0) -> Response:
    """The result's input hash, gap and verification, which bidders may see too."""
    return await read.get(lambda session: results.get_proof(session, caller, call_id), wait)


def _serve(table: ResultTable) -> None:
    @router.get(
        f"/calls/{{call_id}}/{table.name}",
        name=f"list_{table.name.replace('-', '_')}",
        description=table.description,
        response_model=page_of(table.model),
        responses=_TABLE,
    )
    async def page(caller: Trader, read: Listing, call_id: Id, wait: Wait = 0) -> Response:
        return await read.get(
            lambda session: results.list_awarded(table, session, caller, call_id, read.window), wait
        )


for product in PRODUCTS:
    for result_table in product.result_tables:
        _serve(result_table)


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
    page = partial(results.loadings, read.window, period, element, index)
    return await read.get(lambda s: results.from_grid_detail(s, dso, call_id, page), wait)


@router.get("/calls/{call_id}/voltages", response_model=Page[Voltage], responses=_TABLE)
async def list_voltages(
    dso: Dso, read: Listing, call_id: Id, period: OnePeriod = None, wait: Wait = 0
) -> Response:
    page = partial(results.voltages, read.window, period)
    return await read.get(lambda s: results.from_grid_detail(s, dso, call_id, page), wait)


@router.get(
    "/calls/{call_id}/marginal-values", response_model=Page[MarginalValue], responses=_TABLE
)
async def list_marginal_values(
    dso: Dso, read: Listing, call_id: Id, period: OnePeriod = None, wait: Wait = 0
) -> Response:
    """A bus and period that are not listed have the value zero."""
    page = partial(results.marginal_values, read.window, period)
    return await read.get(lambda s: results.from_grid_detail(s, dso, call_id, page), wait)


@router.get("/calls/{call_id}/case", response_class=Response, responses=ZIP)
async def export_case(dso: Dso, read: Read, call_id: Id) -> Response:
    """The sealed input as a zipped case folder, once the gate has closed."""
    archive = await read.value(lambda session: results.export_case(session, dso, call_id))
    return zip_download(call_id, archive)
