"""Participants and their keys."""

from fastapi import APIRouter, Response

from flexclear.contracts.registry import Key, Role
from flexclear.dashboard.blocks import Action, Cell, Code, Field, Form, Section, Table
from flexclear.dashboard.formats import badge, moment
from flexclear.dashboard.pages.parts import form_section
from flexclear.dashboard.visits import Visit, page

router = APIRouter()

_NEW_PARTICIPANT = Form(
    "Create a participant",
    "/v1/registry/participants",
    [
        Field("id", "Id", hint="Small letters, digits and hyphens"),
        Field("name", "Name", required=False),
        Field("roles", "Roles", "many", choices={role: role for role in Role}),
    ],
    "Created {id}. It still needs a key.",
)


@router.get("/participants")
def participants(visit: Visit) -> Response:
    found = visit.api.registry.participants()
    rows = [
        [member.id, member.name, ", ".join(member.roles), moment(member.created_at)]
        for member in found
    ]
    names = {participant.id: participant.id for participant in found}
    whose = Field("participant_id", "Participant", choices=names, blank="Choose one")
    secret = "The key of {participant_id}, shown once: {secret}"
    keys = [_key_row(key) for key in reversed(visit.api.registry.keys())]
    return page(
        "Participants",
        Section("", [Table(["Id", "Name", "Roles", "Created"], rows)]),
        form_section(_NEW_PARTICIPANT, folded=False),
        Section("Keys", [Table(["Participant", "Id", "Roles", "Issued", ""], keys)]),
        form_section(Form("Issue a key", "/v1/registry/keys", [whose], secret), folded=False),
    )


def _key_row(key: Key) -> list[Cell]:
    question = f"Revoke this key of {key.participant_id}? It cannot be used again."
    state = (
        badge("revoked")
        if key.revoked_at
        else Action("Revoke", f"/v1/registry/keys/{key.id}/revoke", question=question)
    )
    return [key.participant_id, Code(key.id), ", ".join(key.roles), moment(key.created_at), state]
