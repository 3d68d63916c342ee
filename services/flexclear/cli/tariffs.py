"""Comparing demand response programmes without a server."""

from pathlib import Path
from typing import Annotated

import typer

from flexclear.cli.options import Gap, Json, TimeLimit, with_options


def tariffs(
    path: Annotated[Path, typer.Argument(help="A case of the iso market.")],
    study: Annotated[
        Path | None, typer.Argument(help="By default, the tariffs.json beside the case.")
    ] = None,
    gap: Gap = None,
    time_limit: TimeLimit = None,
    as_json: Json = False,
) -> None:
    """Rank demand response programmes, and find the best tariffs and incentives."""
    from flexclear.cli.output import stage_printer
    from flexclear.cli.tariff_report import print_comparison
    from flexclear.core.cases.folder import manifest_path
    from flexclear.core.progress import silent
    from flexclear.iso.engine.inputs.folder import read_case, read_study

    case = read_case(path)
    request = with_options(read_study(study or manifest_path(path).parent, case), gap, time_limit)

    from flexclear.iso.engine.tariffs.comparison import compare  # bad input should not wait for it

    comparison = compare(case, request, silent if as_json else stage_printer())
    if as_json:
        print(comparison.model_dump_json(ensure_ascii=True))
    else:
        print_comparison(comparison)
