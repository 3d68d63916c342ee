"""The risk of congestion in a case."""

from pathlib import Path
from typing import Annotated

import typer

import flexclear
from flexclear.cli.options import Json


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
