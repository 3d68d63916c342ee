"""The commands that clear and export cases."""

from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

import flexclear
from flexclear.cli.options import Gap, Json, TimeLimit

_MARKET_BY_PREFIX = {"call": "flex", "auction": "drx", "coupling": "coupling", "iso": "iso"}


def market_of_id(subject_id: str) -> str | None:
    prefix, _, rest = subject_id.partition("_")
    return _MARKET_BY_PREFIX.get(prefix) if rest else None


def clear(
    path: Annotated[
        Path, typer.Argument(help="A case folder, its case.json, or a pglib-uc or MATPOWER file.")
    ],
    gap: Gap = None,
    time_limit: TimeLimit = None,
    as_json: Json = False,
) -> None:
    """Clear a case without a server."""
    from flexclear.cli.output import note, print_json, stage_printer

    case = flexclear.read_case(path, warn=note)
    result = flexclear.clear(case, gap=gap, time_limit=time_limit, progress=stage_printer(as_json))
    if as_json:
        print_json(result)
    else:
        import_module(f"flexclear.cli.{case.market}_report").print_result(result, case.horizon)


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
    if folder.exists() and any(folder.iterdir()):
        raise flexclear.InputError(f"{folder} is not empty")
    with flexclear.Client(url, key) as client:
        getattr(client, market_of_id(subject_id) or "flex").export_case(subject_id, folder)
    print(f"Wrote {', '.join(sorted(file.name for file in folder.iterdir()))} to {folder}")
