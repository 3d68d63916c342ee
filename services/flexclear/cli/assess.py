"""The risk of congestion in a case."""

from pathlib import Path
from typing import Annotated

import typer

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
    from flexclear.cli.output import note, say, stage_printer
    from flexclear.contracts.flex.risk import ForecastErrors, Strategy
    from flexclear.core.progress import silent
    from flexclear.flex.engine.folder import read_day
    from flexclear.flex.engine.instance.uncertainty import forecast_errors, linked

    flags = {"scenarios": scenarios, "seed": seed, "mape": mape, "generation_mape": generation_mape}
    errors = ForecastErrors(**{name: flag for name, flag in flags.items() if flag is not None})
    strategy = Strategy(min_probability=thresholds[0], max_probability=thresholds[1])
    day, uncertainty = read_day(path, warn=note)

    from flexclear.flex.engine.assessment import Study
    from flexclear.scenarios.engine.sampling.draws import draw_set
    from flexclear.scenarios.engine.sampling.laws import site_laws

    source = "on the case's scenarios"
    if uncertainty is None or errors.model_fields_set:
        request, links = forecast_errors(day.horizon, errors)
        drawn = draw_set(request, site_laws(request, {}))
        uncertainty = linked(day.grid, day.horizon, drawn, None, links)
        source = f"with a MAPE of {errors.mape:.1%}"
    found = Study(day, uncertainty, silent if as_json else stage_printer()).risk(strategy)
    if as_json:
        print(found.model_dump_json(ensure_ascii=True))
        return
    say(
        f"{found.power_flows:,} power flows in {found.seconds:.2f} s, {source}",
        "bold",
    )
    print_risk(found, day.horizon)
