"""Commands on cases: clear and export."""

from pathlib import Path
from typing import Annotated

import typer

from flexclear.cli.options import Gap, Json, TimeLimit, with_options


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
