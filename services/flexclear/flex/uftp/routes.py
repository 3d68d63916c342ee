"""Shapeshifter: its parties and congestion points, and the endpoint that its messages come to."""

import re

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import PlainTextResponse

from flexclear.chassis.platform import Platform
from flexclear.chassis.web.access import Admin, Anyone, Dso, DsoOrAggregator, platform_of, read_body
from flexclear.chassis.web.commands import Command
from flexclear.chassis.web.routers import guarded_router
from flexclear.contracts.common import Id
from flexclear.contracts.flex.uftp import CongestionPoint, NewParty, Party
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


_POINTS, _POINT = "/uftp/congestion-points", "/uftp/congestion-points/{point_id}"
router.changes("DELETE", "/uftp/parties/{participant_id}", Admin, directory.remove_party, 204)
router.reads("/uftp/parties", Anyone, directory.list_parties)
router.changes("POST", _POINTS, Dso, directory.add_congestion_point, 201)
router.reads(_POINT, Dso, POINTS.get, "get_congestion_point", CongestionPoint)
router.changes("DELETE", _POINT, Dso, directory.remove_point, 204, "remove_congestion_point")
router.reads(_POINTS, Dso, POINTS.page, "list_congestion_points", CongestionPoint)
router.reads("/uftp/messages", DsoOrAggregator, directory.list_messages)


@endpoint.post("/shapeshifter/api/v3/message")
async def receive_message(request: Request) -> Response:
    """Take a message. Its signature stands in for a key, and the statuses are UFTP's."""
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
