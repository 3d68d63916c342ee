"""Shapeshifter: its parties and congestion points, and the endpoint that its messages come to."""

import re

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import PlainTextResponse

from flexclear.chassis.platform import Platform
from flexclear.chassis.web.access import Admin, Anyone, platform_of, read_body
from flexclear.chassis.web.commands import Command
from flexclear.chassis.web.routers import guarded_router
from flexclear.contracts.common import Id
from flexclear.contracts.flex.uftp import (
    CongestionPoint,
    Message,
    NewCongestionPoint,
    NewParty,
    Party,
)
from flexclear.flex.roles import Dso, Trader
from flexclear.flex.uftp import check_installed, directory
from flexclear.flex.uftp.directory import POINTS

router, endpoint = guarded_router("shapeshifter"), APIRouter(include_in_schema=False)

MAX_MESSAGE_BYTES = 2**20
_XML = re.compile(r'text/xml\s*(;\s*charset="?utf-8"?\s*)?', re.IGNORECASE)


@router.put("/uftp/parties/{participant_id}", response_model=Party)
def put_party(_: Admin, command: Command, participant_id: Id, new: NewParty) -> Response:
    """Registers a participant's domain, public key and endpoint, or replaces them."""
    settings = command.platform.settings
    return command.run(lambda session: directory.put_party(session, settings, participant_id, new))


@router.delete("/uftp/parties/{participant_id}", status_code=204)
def remove_party(_: Admin, command: Command, participant_id: Id) -> Response:
    """Nothing more is taken from it or sent to it."""
    return command.run(lambda session: directory.remove_party(session, participant_id))


router.get_list(
    "/uftp/parties",
    "list_parties",
    Anyone,
    Party,
    directory.list_parties,
    "The DSOs and oneself. An admin sees all.",
)


@router.post("/uftp/congestion-points", status_code=201, response_model=CongestionPoint)
def add_congestion_point(dso: Dso, command: Command, new: NewCongestionPoint) -> Response:
    return command.create(lambda session: directory.add_point(session, dso, new))


router.get_one(
    "/uftp/congestion-points/{point_id}", "get_congestion_point", Dso, CongestionPoint, POINTS.get
)


@router.delete("/uftp/congestion-points/{point_id}", status_code=204)
def remove_congestion_point(dso: Dso, command: Command, point_id: Id) -> Response:
    return command.run(lambda session: directory.remove_point(session, dso, point_id))


router.get_list(
    "/uftp/congestion-points", "list_congestion_points", Dso, CongestionPoint, POINTS.page
)
router.get_list(
    "/uftp/messages",
    "list_messages",
    Trader,
    Message,
    directory.list_messages,
    "An aggregator's own, or the requests, orders and settlements of a DSO.",
)


@endpoint.post("/shapeshifter/api/v3/message")
async def receive_message(request: Request) -> Response:
    """Its signature stands in for a key. The status codes are the specification's."""
    if "content-length" not in request.headers:
        return PlainTextResponse("Content-Length is needed", 411)
    if not _XML.fullmatch(request.headers.get("content-type", "")):
        return PlainTextResponse("the Content-Type should be text/xml; charset=utf-8", 400)
    content = await read_body(request, MAX_MESSAGE_BYTES)
    return await run_in_threadpool(_received, platform_of(request), content)


def _received(platform: Platform, content: bytes) -> Response:
    check_installed()
    from flexclear.flex.uftp import inbox, wire

    try:
        inbox.receive(platform, content)
    except wire.TransportError as refusal:
        return PlainTextResponse(str(refusal), refusal.status)
    return Response()
