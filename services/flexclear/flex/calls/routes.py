"""The routes for calls. A result answers 202 until it is there, and 409 if it never will be."""

from functools import partial

from fastapi import Response
from fastapi.concurrency import run_in_threadpool

from flexclear.chassis.web.access import Dso, DsoOrAggregator, GridOnlooker
from flexclear.chassis.web.commands import Command
from flexclear.chassis.web.markets import add_gate_routes
from flexclear.chassis.web.routers import guarded_router
from flexclear.contracts.flex.api import Call, CallResult, NewCall
from flexclear.contracts.registry import Role
from flexclear.flex.calls import approval, calls, effects, result_tables, results
from flexclear.flex.calls.sealing import CALLS
from flexclear.flex.grids.rechecks import once_rechecked
from flexclear.flex.products.catalogue import PRODUCTS

router = guarded_router("calls")


@router.post("/calls", status_code=201, response_model=Call)
async def open_call(dso: Dso, command: Command, new: NewCall) -> Response:
    """After an update or an award, it waits up to a minute for the day to be checked again."""

    def attempt() -> Response:
        return command.create(lambda session: calls.open_call(session, dso, new))

    return await once_rechecked(command.platform, partial(run_in_threadpool, attempt))


_ROLES = Role.DSO, Role.AGGREGATOR, Role.VIEWER
add_gate_routes(router, CALLS, calls.VISIBLE_CALLS, Call, _ROLES, calls.own_call)
router.reads(f"{CALLS.route}/effects", DsoOrAggregator, effects.list_effects)
router.changes("POST", f"{CALLS.route}/approve", Dso, approval.approve_result)
router.changes("POST", f"{CALLS.route}/decline", Dso, approval.decline_result)

published, _ONE = guarded_router("results"), CALLS.route
published.awaits(f"{_ONE}/result", Dso, results.get_result, model=CallResult)
published.awaits(f"{_ONE}/proof", GridOnlooker, results.get_proof)
for table in (table for product in PRODUCTS for table in product.result_tables):
    name, awarded = f"list_{table.name.replace('-', '_')}", partial(results.list_awarded, table)
    published.awaits(
        f"{_ONE}/{table.name}", DsoOrAggregator, awarded, name, table.model, table.description
    )
published.awaits(f"{_ONE}/loadings", Dso, results.list_loadings)
published.awaits(f"{_ONE}/voltages", Dso, results.list_voltages)
published.awaits(f"{_ONE}/marginal-values", Dso, results.list_marginal_values)
for field, (row, about) in result_tables.PLAIN_TABLES.items():
    path, rows = f"{_ONE}/{field.replace('_', '-')}", partial(result_tables.list_field, field)
    published.awaits(path, Dso, rows, f"list_result_{field}", row, about)
published.awaits(f"{_ONE}/standby", Dso, result_tables.list_standby)
published.downloads(f"{_ONE}/case", Dso, results.export_case)
