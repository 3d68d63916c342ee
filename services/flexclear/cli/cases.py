"""The commands that work on a case without a server, and the one that fetches a case from one."""

from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

import flexclear
from flexclear.cli.options import Gap, Json, TimeLimit

_MARKET_BY_PREFIX = {
    "call": "flex",
    "tender": "tender",
    "auction": "drx",
    "coupling": "coupling",
    "iso": "iso",
}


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
        when = case.timezone if case.market == "tender" else case.horizon
        import_module(f"flexclear.cli.{case.market}_report").print_result(result, when)


def assess(
    path: Annotated[Path, typer.Argument(help="A case folder, or its case.json.")],
    scenarios: Annotated[
        int | None, typer.Option(metavar="N", help="How many to draw.", show_default="1000")
    ] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", show_default="0")] = None,
    mape: Annotated[
        float | None,
        typer.Option(metavar="FRACTION", help="Of the whole grid's load.", show_default="0.05"),
    ] = None,
    generation_mape: Annotated[
        float | None,
        typer.Option(metavar="FRACTION", help="Of all static generation.", show_default="0"),
    ] = None,
    thresholds: Annotated[
        tuple[float, float],
        typer.Option(metavar="MIN MAX", help="Between unlikely, unsure and sure congestion."),
    ] = (0.4, 0.9),
    as_json: Json = False,
) -> None:
    """Find each period's probability of congestion, and what to buy for it.

    A case's own scenarios are used, unless an option says how to draw others.
    """
    from flexclear.cli.flex_report import print_risk
    from flexclear.cli.output import note, print_json, say, stage_printer

    risk = flexclear.assess(
        path,
        scenarios=scenarios,
        seed=seed,
        mape=mape,
        generation_mape=generation_mape,
        thresholds=thresholds,
        progress=stage_printer(as_json),
        warn=note,
    )
    if as_json:
        print_json(risk)
        return
    errors = risk.forecast_errors
    source = f"with a MAPE of {errors.mape:.1%}" if errors else "on the case's scenarios"
    say(f"{risk.power_flows:,} power flows in {risk.seconds:.2f} s, {source}", "bold")
    print_risk(risk, risk.case.horizon)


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


def export(
    subject_id: Annotated[str, typer.Argument(metavar="ID", help="Of a call, tender or auction.")],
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
        if (market := market_of_id(subject_id) or "flex") == "tender":
            client.flex.export_tender_case(subject_id, folder)
        else:
            getattr(client, market).export_case(subject_id, folder)
    print(f"Wrote {', '.join(sorted(file.name for file in folder.iterdir()))} to {folder}")
