"""Generators' units and aggregators' contracts."""

from fastapi import Response

from flexclear.chassis.web.access import guarded_router
from flexclear.chassis.web.commands import Command, table_body
from flexclear.chassis.web.queries import CSV, Listing
from flexclear.contracts.common import Id, Page
from flexclear.contracts.iso.api import OfferReceipt
from flexclear.contracts.iso.offers import ContractRow, UnitRow
from flexclear.core.model import Label
from flexclear.core.tables import scan_table
from flexclear.iso.offers import CONTRACTS, UNITS
from flexclear.iso.routes import Aggregator, Form, Generator

router = guarded_router("offers")

_UNITS, _CONTRACTS = "/auctions/{auction_id}/units", "/auctions/{auction_id}/contracts"
UNIT_TABLE = table_body(UnitRow, {"id": "G1", "bus": 1, "max_mw": 220, "price_per_mwh": 13.5})
_WINDOW = {"from_period": 17, "to_period": 20, "max_mw": 5, "price_per_mwh": 12}
_CONTRACT = table_body(ContractRow, {"id": "K1", "bus": 2, "kind": "shift"} | _WINDOW)


@router.post(_UNITS, status_code=201, response_model=OfferReceipt, openapi_extra=UNIT_TABLE)
def post_units(owner: Generator, command: Command, auction_id: Id, form: Form) -> Response:
    """Adds a table of units. Either all are taken or none."""
    table = scan_table(command.body, UnitRow, form)
    return command.run(lambda session: UNITS.add(session, owner, auction_id, table))


@router.put(_UNITS, response_model=OfferReceipt, openapi_extra=UNIT_TABLE)
def replace_units(owner: Generator, command: Command, auction_id: Id, form: Form) -> Response:
    """The table takes the place of all the caller's units. If it is refused, they stay."""
    table = scan_table(command.body, UnitRow, form)
    return command.run(lambda session: UNITS.replace(session, owner, auction_id, table))


@router.delete(_UNITS, status_code=204)
def withdraw_units(owner: Generator, command: Command, auction_id: Id) -> Response:
    return command.run(lambda session: UNITS.withdraw_all(session, owner, auction_id))


@router.get(_UNITS, response_model=Page[UnitRow], responses=CSV)
async def list_units(owner: Generator, read: Listing, auction_id: Id) -> Response:
    """The rows of the caller's own. `limit` counts units."""
    return await read.get(lambda session: UNITS.page(session, owner, auction_id, read.window))


@router.delete(_UNITS + "/{unit_id:path}", status_code=204)
def withdraw_unit(owner: Generator, command: Command, auction_id: Id, unit_id: Label) -> Response:
    return command.run(lambda session: UNITS.withdraw(session, owner, auction_id, unit_id))


@router.post(_CONTRACTS, status_code=201, response_model=OfferReceipt, openapi_extra=_CONTRACT)
def post_contracts(owner: Aggregator, command: Command, auction_id: Id, form: Form) -> Response:
    """Adds a table of demand response contracts. Either all are taken or none."""
    table = scan_table(command.body, ContractRow, form)
    return command.run(lambda session: CONTRACTS.add(session, owner, auction_id, table))


@router.put(_CONTRACTS, response_model=OfferReceipt, openapi_extra=_CONTRACT)
def replace_contracts(owner: Aggregator, command: Command, auction_id: Id, form: Form) -> Response:
    """The table takes the place of all the caller's contracts. If it is refused, they stay."""
    table = scan_table(command.body, ContractRow, form)
    return command.run(lambda session: CONTRACTS.replace(session, owner, auction_id, table))


@router.delete(_CONTRACTS, status_code=204)
def withdraw_contracts(owner: Aggregator, command: Command, auction_id: Id) -> Response:
    return command.run(lambda session: CONTRACTS.withdraw_all(session, owner, auction_id))


@router.get(_CONTRACTS, response_model=Page[ContractRow], responses=CSV)
async def list_contracts(owner: Aggregator, read: Listing, auction_id: Id) -> Response:
    """The rows of the caller's own. `limit` counts contracts."""
    return await read.get(lambda session: CONTRACTS.page(session, owner, auction_id, read.window))


@router.delete(_CONTRACTS + "/{contract_id:path}", status_code=204)
def withdraw_contract(
    owner: Aggregator, command: Command, auction_id: Id, contract_id: Label
) -> Response:
    return command.run(lambda session: CONTRACTS.withdraw(session, owner, auction_id, contract_id))
