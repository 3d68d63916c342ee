"""Commands on cases: clear, export and replay."""

import json
from pathlib import Path
from typing import Annotated

import typer

from flexclear.cli.options import Data, Json, open_database


def clear(
    path: Annotated[Path, typer.Argument(help="A case folder, or its case.json.")],
    gap: Annotated[
        float | None, typer.Option(metavar="FRACTION", help="The relative optimality gap.")
    ] = None,
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="The time allowed for solving.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Clear a case without a server."""
    from flexclear.cli.flex_report import print_result
    from flexclear.cli.output import note, stage_printer
    from flexclear.contracts.flex.clearing import ClearingOptions
    from flexclear.flex.engine.folder import read_case

    case = read_case(path, warn=note)
    flags = {"gap": gap, "time_limit_seconds": time_limit}
    options = dict(case.options) | {name: flag for name, flag in flags.items() if flag is not None}
    case = case.model_copy(update={"options": ClearingOptions(**options)})

    from flexclear.flex.engine import clearing

    if as_json:
        print(clearing.clear(case).model_dump_json(ensure_ascii=True))
    else:
        print_result(clearing.clear(case, stage_printer()), case.horizon)


def export(
    call_id: str,
    folder: Annotated[Path, typer.Argument(help="A new or empty folder.")],
    key: Annotated[str, typer.Option(envvar="FLEXCLEAR_KEY", help="The DSO's key.")],
    url: Annotated[
        str, typer.Option(envvar="FLEXCLEAR_URL", help="The server.")
    ] = "http://127.0.0.1:8000",
) -> None:
    """Download a closed call from a server as a case folder."""
    from flexclear.client import Client
    from flexclear.core.errors import InputError

    if folder.exists() and any(folder.iterdir()):
        raise InputError(f"{folder} is not empty")
    with Client(url, key) as client:
        client.flex.export_case(call_id, folder)
    print(f"Wrote {', '.join(sorted(file.name for file in folder.iterdir()))} to {folder}")


def replay(
    clearing: Annotated[str, typer.Argument(help="A call's id, or an exported case folder.")],
    data: Data = None,
    as_json: Json = False,
) -> None:
    """Run a stored clearing again from its sealed input. Exits with 1 if it does not agree."""
    from flexclear.cli.output import say, stage_printer
    from flexclear.contracts.flex.clearing import Result
    from flexclear.core.files import read_file
    from flexclear.flex.engine.folder import MANIFEST, RESULT, read_case
    from flexclear.flex.engine.replay import differences
    from flexclear.flex.results import stored_clearing

    if (path := Path(clearing)).exists() or not clearing.startswith("call_"):
        case, folder = read_case(path), path.parent if path.name == MANIFEST else path
        stored = read_file(folder / RESULT, lambda c: Result.model_validate_json(c, extra="ignore"))
    else:
        with open_database(data).reading() as session:
            case, stored = stored_clearing(session, clearing)

    from flexclear.flex.engine.clearing import clear

    replayed = clear(case) if as_json else clear(case, stage_printer())
    found = list(differences(stored, replayed))
    if as_json:
        summary = {"input_hash": replayed.input_hash, "cost": float(replayed.cost)}
        print(json.dumps({"agrees": not found, **summary, "differences": found}))
    elif found:
        say(
            f"The replay does not agree. Stored: {stored.solver.name}; now: {replayed.solver.name}."
        )
        for difference in found:
            say(f"  {difference}")
    else:
        say(f"The replay agrees: {stored.status} for {stored.cost:.2f}, input {stored.input_hash}")
    raise typer.Exit(1 if found else 0)
