"""Commands on cases: clear, export and replay."""

import json
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from flexclear.cli.options import Data, Gap, Json, TimeLimit, open_database, with_options


def clear(
    path: Annotated[
        Path, typer.Argument(help="A case folder, its case.json, or a pglib-uc or MATPOWER file.")
    ],
    gap: Gap = None,
    time_limit: TimeLimit = None,
    as_json: Json = False,
) -> None:
    """Clear a case without a server."""
    from flexclear.cli.markets import market_of_case
    from flexclear.cli.output import stage_printer
    from flexclear.core.progress import silent

    market = market_of_case(path)
    case = with_options(market.read_case(path), gap, time_limit)
    if as_json:
        print(market.clear(case, silent).model_dump_json(ensure_ascii=True))
    else:
        market.print_result(market.clear(case, stage_printer()), case.horizon)


def export(
    subject_id: Annotated[str, typer.Argument(metavar="ID", help="Of a call or auction.")],
    folder: Annotated[Path, typer.Argument(help="A new or empty folder.")],
    key: Annotated[
        str, typer.Option(envvar="FLEXCLEAR_KEY", help="The key of the DSO or operator.")
    ],
    url: Annotated[
        str, typer.Option(envvar="FLEXCLEAR_URL", help="The server.")
    ] = "http://127.0.0.1:8000",
) -> None:
    """Download a closed call or auction from a server as a case folder."""
    from flexclear.cli.markets import market_of_id
    from flexclear.client import Client
    from flexclear.core.errors import InputError

    if folder.exists() and any(folder.iterdir()):
        raise InputError(f"{folder} is not empty")
    with Client(url, key) as client:
        getattr(client, market_of_id(subject_id) or "flex").export_case(subject_id, folder)
    print(f"Wrote {', '.join(sorted(file.name for file in folder.iterdir()))} to {folder}")


def replay(
    clearing: Annotated[
        str, typer.Argument(help="The id of a call or auction, or an exported case folder.")
    ],
    data: Data = None,
    as_json: Json = False,
) -> None:
    """Run a stored clearing again from its sealed input. Exits with 1 if it does not agree."""
    from flexclear.cli.markets import MARKETS, market_of_case, market_of_id
    from flexclear.cli.output import say, stage_printer
    from flexclear.core.cases import RESULT, manifest_path
    from flexclear.core.files import read_file
    from flexclear.core.progress import silent
    from flexclear.core.replay import differences

    stored: Any
    if (path := Path(clearing)).exists() or not (name := market_of_id(clearing)):
        market = market_of_case(path)
        parse = partial(market.stored_result.model_validate_json, extra="ignore")
        case, stored = market.read_case(path), read_file(manifest_path(path).parent / RESULT, parse)
    else:
        market = MARKETS[name]()
        with open_database(data).reading() as session:
            case, stored = market.stored_clearing(session, clearing)
    replayed = market.clear(case, silent if as_json else stage_printer())
    figures = market.figures(replayed)
    found = list(differences(market.figures(stored), figures))
    if as_json:
        summary = {name: figures[name] for name in ("input_hash", market.headline)}
        print(json.dumps({"agrees": not found, **summary, "differences": found}))
    elif found:
        say(
            f"The replay does not agree. Stored: {stored.solver.name}; now: {replayed.solver.name}."
        )
        for difference in found:
            say(f"  {difference}")
    else:
        total = f"{market.headline} {figures[market.headline]:.2f}"
        say(f"The replay agrees: {total}, input {stored.input_hash}")
    raise typer.Exit(1 if found else 0)
