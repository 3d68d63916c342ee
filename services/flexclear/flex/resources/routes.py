"""Resources."""

from fastapi import Response

from flexclear.chassis.web.commands import Command
from flexclear.chassis.web.queries import CSV, Listing
from flexclear.chassis.web.routers import guarded_router
from flexclear.contracts.common import Id, Page
from flexclear.contracts.flex.api import NewResource, Resource, ResourceStatus
from flexclear.flex.resources import resources
from flexclear.flex.roles import Aggregator, Dso, Trader

router = guarded_router("resources")


@router.post("/resources", status_code=201, response_model=Resource)
def register_resource(aggregator: Aggregator, command: Command, new: NewResource) -> Response:
    return command.create(lambda session: resources.register(session, aggregator, new))


@router.get("/resources", response_model=Page[Resource], responses=CSV)
async def list_resources(
    caller: Trader, read: Listing, status: ResourceStatus | None = None
) -> Response:
    """An aggregator's own, or those on a DSO's grids."""
    return await read.get(
        lambda session: resources.list_resources(session, caller, read.window, status)
    )


router.get_one(
    "/resources/{resource_id}", "get_resource", Trader, Resource, resources.RESOURCES.get
)


@router.post("/resources/{resource_id}/approve", response_model=Resource)
def approve_resource(dso: Dso, command: Command, resource_id: Id) -> Response:
    return command.run(lambda session: resources.decide(session, dso, resource_id, "approved"))


@router.post("/resources/{resource_id}/reject", response_model=Resource)
def reject_resource(dso: Dso, command: Command, resource_id: Id) -> Response:
    """Also takes back an approval. Bids that were already acknowledged stay."""
    return command.run(lambda session: resources.decide(session, dso, resource_id, "rejected"))
