"""The command that finds the need for flexibility in a year of data."""

from pathlib import Path
from typing import Annotated, Any

import typer

import flexclear
from flexclear.cli.options import Json


def _option(metavar: str, text: str, panel: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel)


def needs(
    context: typer.Context,
    path: Annotated[Path, typer.Argument(help="A case folder, or its case.json.")],
    years: Annotated[int | None, _option("N", "The years of growth.", "Growth")] = None,
    load_growth_percent: Annotated[
        float | None, _option("PERCENT", "In each year.", "Growth")
    ] = None,
    generation_growth_percent: Annotated[
        float | None, _option("PERCENT", "In each year.", "Growth")
    ] = None,
    price_per_mwh: Annotated[
        float | None, _option("PRICE", "For flexibility that is used.", "Costs")
    ] = None,
    availability_price_per_mw_h: Annotated[
        float | None, _option("PRICE", "For each MW and hour of a window.", "Costs")
    ] = None,
    reinforcement_cost_per_year: Annotated[
        float | None, _option("COST", "For each element without its own.", "Costs")
    ] = None,
    min_effectiveness: Annotated[
        float | None, typer.Option(metavar="FRACTION", help="List no place that helps less.")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="For the verifier's sample.")
    ] = None,
    html: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a report.")] = None,
    worst_states: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the windows' worst states as JSON.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Find where, when and how much flexibility a grid needs over a year."""
    from flexclear.cli.needs_report import percent_printer, print_needs
    from flexclear.cli.output import note, print_json
    from flexclear.contracts.flex.need_scans import Assumptions
    from flexclear.core.errors import InputError

    for file in filter(None, (html, worst_states)):
        if file.is_dir() or not file.parent.is_dir():
            raise InputError(f"{file} cannot be written: name a file in a folder that exists")
    assumptions = {name: context.params[name] for name in Assumptions.model_fields}
    found = flexclear.find_needs(path, **assumptions, progress=percent_printer(), warn=note)
    if html:
        html.write_text(found.html(), encoding="utf-8")
    if worst_states:
        worst_states.write_text(found.worst_states.model_dump_json(), encoding="utf-8")
    if as_json:
        print_json(found)
    else:
        print_needs(found)
