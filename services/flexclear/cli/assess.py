"""The risk of congestion in a case."""

from pathlib import Path
from typing import Annotated

import typer

from flexclear.cli.options import Json


def assess(
    path: Annotated[Path, typer.Argument(help="A case folder, or its case.json.")],
    scenarios: Annotated[int, typer.Option(metavar="N", help="How many to draw.")] = 1000,
    seed: Annotated[int, typer.Option(metavar="N")] = 0,
    mape: Annotated[
        float, typer.Option(metavar="FRACTION", help="Of the forecast of the whole grid's load.")
    ] = 0.05,
    as_json: Json = False,
) -> None:
    """Find each period's probability of congestion, under errors in the load forecast."""
    from flexclear.cli.output import note, print_table, say, stage_printer
    from flexclear.contracts.scenarios import LoadSite, NewSet, Profile
    from flexclear.core.progress import silent
    from flexclear.flex.engine.folder import read_day

    day = read_day(path, warn=note)
    # One error for all loads: the scenarios of a load of 1 MW are their common factors.
    site = LoadSite(name="load", forecast_mw=Profile(values=[1.0]), mape=mape)
    request = NewSet(horizon=day.horizon, sites=[site], count=scenarios, seed=seed)

    from flexclear.flex.engine import risk
    from flexclear.scenarios.engine.sampling.draws import draw_set
    from flexclear.scenarios.engine.sampling.laws import site_laws

    drawn = draw_set(request, site_laws(request, {}))
    progress = silent if as_json else stage_printer()
    found = risk.assess(day, drawn.values[:, 0], drawn.probabilities, progress)
    if as_json:
        print(found.model_dump_json(ensure_ascii=True))
        return
    say(
        f"{found.power_flows:,} power flows in {found.seconds:.2f} s, with a MAPE of {mape:.1%}",
        "bold",
    )
    likeliest = {
        e.period: e for e in sorted(found.elements, key=lambda e: (e.probability, -e.index))
    }
    rows = [
        (
            period.period,
            day.horizon.local_time(period.period),
            f"{period.probability:.1%}",
            f"{period.diverged:.1%}" if period.diverged else None,
            (worst := likeliest.get(period.period))
            and f"{worst.kind} at {worst.element} {worst.index}",
        )
        for period in found.periods
        if period.probability
    ]
    print_table(
        "Periods at risk", [">Period", "Start", ">Congested", ">Diverged", "Likeliest"], rows
    )
    if not rows:
        say("No scenario is congested in any period.")
