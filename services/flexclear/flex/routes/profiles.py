"""Profiles: bids over several periods."""

from fastapi import Response

from flexclear.chassis.web.access import guarded_router
from flexclear.chassis.web.commands import Command, table_body
from flexclear.chassis.web.markets import Form
from flexclear.chassis.web.queries import CSV, Listing
from flexclear.contracts.common import Id, Page, Receipt
from flexclear.contracts.flex.api import BidId
from flexclear.contracts.flex.profiles import ProfileRow
from flexclear.core.tables import scan_table
from flexclear.flex import profiles
from flexclear.flex.routes import Aggregator

router = guarded_router("profiles")

_ALL = "/calls/{call_id}/profiles"
_TERMS = {"id": "shift", "bus": 2, "quantity_mw": 0.4, "price": 30, "min_activation_factor": 0.5}
_TABLE = table_body(
    ProfileRow,
    _TERMS | {"period": 19, "direction": "up"},
    _TERMS | {"period": 23, "direction": "down"},
)


@router.post(_ALL, status_code=201, response_model=Receipt, openapi_extra=_TABLE)
def post_profiles(aggregator: Aggregator, command: Command, call_id: Id, form: Form) -> Response:
    """Adds a table of profiles. Either all are taken or none."""
    table = scan_table(command.body, ProfileRow, form)
    return command.run(lambda session: profiles.add_profiles(session, aggregator, call_id, table))


@router.put(_ALL, response_model=Receipt, openapi_extra=_TABLE)
def replace_profiles(aggregator: Aggregator, command: Command, call_id: Id, form: Form) -> Response:
    """The table takes the place of all the caller's profiles. If it is refused, they stay."""
    table = scan_table(command.body, ProfileRow, form)
    return command.run(lambda s: profiles.replace_profiles(s, aggregator, call_id, table))


@router.delete(_ALL, status_code=204)
def withdraw_profiles(aggregator: Aggregator, command: Command, call_id: Id) -> Response:
    return command.run(lambda session: profiles.withdraw_profiles(session, aggregator, call_id))


@router.get(_ALL, response_model=Page[ProfileRow], responses=CSV)
async def list_profiles(aggregator: Aggregator, read: Listing, call_id: Id) -> Response:
    return await read.get(lambda s: profiles.list_profiles(s, aggregator, call_id, read.window))


@router.delete(_ALL + "/{profile_id:path}", status_code=204)
def withdraw_profile(
    aggregator: Aggregator, command: Command, call_id: Id, profile_id: BidId
) -> Response:
    return command.run(lambda s: profiles.withdraw_profile(s, aggregator, call_id, profile_id))
