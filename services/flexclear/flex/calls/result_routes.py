"""Results. Each answers 202 until the call has been cleared, and 409 if it never will be."""

from functools import partial
from typing import Literal

from fastapi import Response

from flexclear.chassis.web.queries import CSV, PENDING, Listing, OnePeriod, Wait
from flexclear.chassis.web.routers import guarded_router
from flexclear.contracts.common import Id, Page, Proof
from flexclear.contracts.flex.api import Loading, Voltage
from flexclear.contracts.flex.clearing import MarginalValue, Result
from flexclear.core.model import Index
from flexclear.flex.calls import results
from flexclear.flex.products.catalogue import PRODUCTS
from flexclear.flex.roles import Dso, Onlooker, Trader

router = guarded_router("results")

_TABLE = CSV | PENDING


router.get_result("/calls/{call_id}/result", "get_result", Dso, Result, results.get_result)
router.get_result(
    "/calls/{call_id}/proof",
    "get_proof",
    Onlooker,
    Proof,
    results.get_proof,
    "The result's input hash, gap and verification, which bidders may see too.",
)


for product in PRODUCTS:
    for table in product.result_tables:
        path, name = f"/calls/{{call_id}}/{table.name}", f"list_{table.name.replace('-', '_')}"
        awarded = partial(results.list_awarded, table)
        router.get_result_table(path, name, Trader, table.model, awarded, table.description)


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
    return await read.get(
        lambda session: results.from_grid_detail(session, dso, call_id, page), wait
    )


@router.get("/calls/{call_id}/voltages", response_model=Page[Voltage], responses=_TABLE)
async def list_voltages(
    dso: Dso, read: Listing, call_id: Id, period: OnePeriod = None, wait: Wait = 0
) -> Response:
    page = partial(results.voltages, read.window, period)
    return await read.get(
        lambda session: results.from_grid_detail(session, dso, call_id, page), wait
    )


@router.get(
    "/calls/{call_id}/marginal-values", response_model=Page[MarginalValue], responses=_TABLE
)
async def list_marginal_values(
    dso: Dso, read: Listing, call_id: Id, period: OnePeriod = None, wait: Wait = 0
) -> Response:
    """A bus and period that are not listed have the value zero."""
    page = partial(results.marginal_values, read.window, period)
    return await read.get(
        lambda session: results.from_grid_detail(session, dso, call_id, page), wait
    )


router.get_zip(
    "/calls/{call_id}/case",
    "export_case",
    Dso,
    results.export_case,
    "The sealed input as a zipped case folder, once the gate has closed.",
)
