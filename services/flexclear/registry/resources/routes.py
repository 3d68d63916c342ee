"""The routes of the register."""

from typing import Annotated

from fastapi import Depends, Query, Response

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.metering.uploads import UPLOADS
from flexclear.chassis.resources import metering
from flexclear.chassis.resources.tables import ResourceRow
from flexclear.chassis.web.access import Aggregator, Allow, Anyone, Operator
from flexclear.chassis.web.commands import Command, table_body
from flexclear.chassis.web.metering import metering_router
from flexclear.chassis.web.routers import allowing, guarded_router
from flexclear.contracts.metering import Upload
from flexclear.contracts.registry import Role
from flexclear.contracts.resources import (
    ENTRY_EXAMPLE,
    MAX_ENTRIES,
    Entry,
    NewUnavailability,
    Unavailability,
    UnavailabilityReceipt,
    UnavailabilityUpload,
)
from flexclear.core.tables.intervals import read_intervals
from flexclear.registry import dispatches
from flexclear.registry.resources import entries, positions, qualifications, unavailability
from flexclear.registry.resources.measurements import list_measured_resources

Concerned = Annotated[Caller, Depends(Allow(Role.AGGREGATOR, Role.DSO, Role.OPERATOR))]
Party = Annotated[Caller, Depends(Allow(Role.AGGREGATOR, Role.OPERATOR))]

router = guarded_router("resources")
_ONE: dict[str, object] = {"resource": ENTRY_EXAMPLE["name"]}

router.takes_table("POST", "/resources", Aggregator, entries.register_resources, ENTRY_EXAMPLE)
router.takes_table("PATCH", "/resources", Aggregator, entries.edit_resources, _ONE | {"up_mw": 0.4})
router.takes_table("POST", "/retirements", Aggregator, entries.retire_resources, _ONE)
router.reads("/resources", Concerned, entries.list_resources)
router.reads("/resources/{resource_id}", Concerned, entries.ENTRIES.get, "get_resource", Entry)
router.reads("/portfolios", Aggregator, entries.list_portfolios)
router.reads("/positions", Aggregator, positions.list_positions)

_APPLICATIONS = "/operators/{operator_id}/applications"
router.takes_table("POST", _APPLICATIONS, Aggregator, qualifications.apply_to_operator, _ONE)
_DECISION = _ONE | {"decision": "approve"}
router.takes_table("POST", "/decisions", Operator, qualifications.decide_qualifications, _DECISION)
router.reads("/qualifications", Party, qualifications.list_qualifications)

_TIMES = {"start": "2027-01-14T16:00Z", "end": "2027-01-14T20:00Z"}


@router.post(
    "/unavailabilities",
    response_model=UnavailabilityReceipt,
    openapi_extra=table_body(NewUnavailability, _ONE | _TIMES),
)
def declare_unavailability(
    aggregator: Aggregator, command: Command, upload: Annotated[UnavailabilityUpload, Query()]
) -> Response:
    """Possible at any time. Open bids are cut at their gate, and buyers told what is missing."""
    terms = upload.timezone, MAX_ENTRIES, "unavailabilities"
    table = read_intervals(command.body, NewUnavailability, upload, *terms)
    return command.run(lambda session: unavailability.declare(session, aggregator, table))


_DECLARED, _PATH = unavailability.UNAVAILABILITIES, "/unavailabilities"
_WHOSE = "Those of the resources that the caller may see."
router.reads(_PATH, Concerned, _DECLARED.page, "list_unavailabilities", Unavailability, _WHOSE)
_PATH += "/{unavailability_id}"
router.changes("DELETE", _PATH, Aggregator, unavailability.withdraw_unavailability, 204)
router.reads("/shortfalls", Concerned, unavailability.list_shortfalls)

orders = guarded_router("dispatches")
orders.reads("/dispatches", Concerned, dispatches.list_dispatches)
orders.changes(
    "POST", "/dispatches/{dispatch_id}/acknowledge", Aggregator, dispatches.acknowledge_dispatch
)
_LINE: dict[str, object] = {"id": "line_0663f1c2a4b5d6e7f8091a2b"}
orders.takes_table(
    "POST", "/acknowledgements", Aggregator, dispatches.acknowledge_dispatches, _LINE
)

meters = metering_router(
    [Role.DSO, Role.OPERATOR],
    lambda session, caller: metering.known(
        session, entries.seen_by(caller), ResourceRow.up_mw.is_not(None)
    ),
)
_METERS = allowing(Role.DSO, Role.OPERATOR, Role.AGGREGATOR)
meters.reads("/meter-uploads", _METERS, UPLOADS.page, "list_meter_uploads", Upload)
meters.reads(
    "/meter-uploads/{upload_id}",
    _METERS,
    UPLOADS.get,
    "get_meter_upload",
    Upload,
    "Waits until the file is refused, or stored and settled.",
    until=lambda upload: not upload.receipt.is_pending,
)
meters.reads("/settlement-lines/{line_id}/resources", Anyone, list_measured_resources)
