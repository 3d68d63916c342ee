"""The command that asks what other switching, faults or limits would do to a day."""

from pathlib import Path
from typing import Annotated

import typer

import flexclear
from flexclear.cli.options import Json

_AFTER_A_FAULT = "Limits after a fault"

Percent = Annotated[float | None, typer.Option(metavar="PERCENT", rich_help_panel="Limits")]
Voltage = Annotated[float | None, typer.Option(metavar="PU", rich_help_panel="Limits")]
FaultPercent = Annotated[
    float | None, typer.Option(metavar="PERCENT", rich_help_panel=_AFTER_A_FAULT)
]
FaultVoltage = Annotated[float | None, typer.Option(metavar="PU", rich_help_panel=_AFTER_A_FAULT)]


def what_if(
    path: Annotated[Path, typer.Argument(help="A case folder, or its case.json.")],
    outage: Annotated[
        list[str] | None,
        typer.Option(metavar="ELEMENT", help="Out all day, such as 'line 3'. May be repeated."),
    ] = None,
    switching: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A table of element, index, state, period, to_period."),
    ] = None,
    contingencies: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table of further faults.")
    ] = None,
    single_outages: Annotated[
        bool | None, typer.Option(help="The loss of each line and transformer, in turn.")
    ] = None,
    switching_actions: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table of further actions to try.")
    ] = None,
    fixed_taps: Annotated[
        bool, typer.Option("--fixed-taps", help="Hold the taps where the grid file has them.")
    ] = False,
    max_loading_percent: Percent = None,
    min_vm_pu: Voltage = None,
    max_vm_pu: Voltage = None,
    fault_max_loading_percent: FaultPercent = None,
    fault_min_vm_pu: FaultVoltage = None,
    fault_max_vm_pu: FaultVoltage = None,
    as_json: Json = False,
) -> None:
    """Find a day's congestions with other switching, faults or limits. Nothing is bought."""
    from flexclear.cli.output import note, print_json, stage_printer
    from flexclear.cli.security_report import print_findings
    from flexclear.library.cases import given

    found = flexclear.what_if(
        path,
        outages=outage,
        switching=switching,
        contingencies=contingencies,
        single_outages=single_outages,
        switching_actions=switching_actions,
        limits=given(
            max_loading_percent=max_loading_percent, min_vm_pu=min_vm_pu, max_vm_pu=max_vm_pu
        ),
        contingency_limits=given(
            max_loading_percent=fault_max_loading_percent,
            min_vm_pu=fault_min_vm_pu,
            max_vm_pu=fault_max_vm_pu,
        ),
        fixed_taps=fixed_taps,
        progress=stage_printer(as_json),
        warn=note,
    )
    if as_json:
        print_json(found)
    else:
        print_findings(found)
