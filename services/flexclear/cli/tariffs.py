"""Comparing demand response programmes without a server."""

from pathlib import Path
from typing import Annotated

import typer

from flexclear.cli.options import Gap, Json, TimeLimit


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
    from flexclear.cli.output import print_json, stage_printer
    from flexclear.cli.tariff_report import print_comparison
    from flexclear.core.cases.folder import manifest_path
    from flexclear.iso.engine.inputs.folder import read_case, read_study
    from flexclear.library.cases import with_solver_settings

    case = read_case(path)
    request = read_study(study or manifest_path(path).parent, case)
    request = with_solver_settings(request, gap, time_limit)

    from flexclear.iso.engine.tariffs.comparison import compare  # bad input should not wait for it

    comparison = compare(case, request, stage_printer(as_json))
    if as_json:
        print_json(comparison)
    else:
        print_comparison(comparison)
