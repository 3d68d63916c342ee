"""Participants and keys, straight in the database: these work with no server and no key."""

from typing import Annotated

import typer

from flexclear.cli.options import Data, Json, open_database

participants = typer.Typer(help="Create and list participants.", no_args_is_help=True)
keys = typer.Typer(help="Create, list and revoke keys.", no_args_is_help=True)

ParticipantId = Annotated[str, typer.Argument(metavar="PARTICIPANT", help="The participant's id.")]
_ROLE = typer.Option("--role", help="admin, dso, aggregator, viewer and so on. May be repeated.")


@participants.command("create")
def create_participant(
    participant_id: ParticipantId,
    roles: Annotated[list[str], _ROLE],
    name: Annotated[str | None, typer.Option(help="A name to show.")] = None,
    data: Data = None,
    as_json: Json = False,
) -> None:
    """Create a participant."""
    from flexclear.chassis.access.audit import record_command
    from flexclear.cli.output import print_models
    from flexclear.contracts.registry import NewParticipant
    from flexclear.registry.participants import create_participant

    new = NewParticipant(id=participant_id, name=name, roles=roles)
    with open_database(data).writing() as session:
        participant = create_participant(session, new)
        record_command(session, new.id, f"participants create {' '.join(participant.roles)}")
    print_models(participant, as_json)


@participants.command("list")
def list_participants(data: Data = None, as_json: Json = False) -> None:
    """List the participants."""
    from flexclear.chassis.storage.paging import Window
    from flexclear.cli.output import print_models
    from flexclear.registry.participants import list_participants

    with open_database(data).reading() as session:
        print_models(list_participants(session, Window()).items, as_json)


@keys.command("create")
def create_key(
    participant_id: ParticipantId,
    roles: Annotated[list[str] | None, _ROLE] = None,
    data: Data = None,
    as_json: Json = False,
) -> None:
    """Create a key, by default with all the participant's roles, and print its secret once."""
    from flexclear.chassis.access.audit import record_command
    from flexclear.contracts.registry import NewKey
    from flexclear.registry.participants import issue_key

    new = NewKey(participant_id=participant_id, roles=roles or None)
    with open_database(data).writing() as session:
        key = issue_key(session, new)
        record_command(session, participant_id, f"keys create {key.id}")
    if not as_json:
        typer.echo(f"Key {key.id} ({', '.join(key.roles)}). Its secret is shown once:", err=True)
    print(key.model_dump_json() if as_json else key.secret)


@keys.command("list")
def list_keys(data: Data = None, as_json: Json = False) -> None:
    """List the keys, without their secrets."""
    from flexclear.chassis.storage.paging import Window
    from flexclear.cli.output import print_models
    from flexclear.registry.participants import list_keys

    with open_database(data).reading() as session:
        print_models(list_keys(session, Window()).items, as_json)


@keys.command("revoke")
def revoke_key(key_id: str, data: Data = None, as_json: Json = False) -> None:
    """Revoke a key. It is refused from the next request on."""
    from flexclear.chassis.access.audit import record_command
    from flexclear.cli.output import print_models
    from flexclear.registry.participants import revoke_key

    with open_database(data).writing() as session:
        key = revoke_key(session, key_id)
        record_command(session, key.participant_id, f"keys revoke {key.id}")
    print_models(key, as_json)
