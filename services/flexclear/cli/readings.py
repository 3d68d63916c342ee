"""Showing what a meter file holds."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flexclear.cli.options import Json
from flexclear.cli.series import (
    DateOrder,
    DecimalMark,
    Encoding,
    Missing,
    SheetName,
    Stamps,
    Timezone,
)

if TYPE_CHECKING:
    from flexclear.core.series.meter_files import MeterCurve

_QUARTER_SECONDS, _KWH_PER_MW_QUARTER = 900, 250


def readings(
    file: Annotated[
        Path, typer.Argument(help="CSV, xlsx, JSON, NEM12 or Green Button, or a gzip or zip.")
    ],
    timezone: Timezone = None,
    unit: Annotated[str | None, typer.Option(help="Of the values, such as kWh or kW.")] = None,
    stamps: Stamps = None,
    column: Annotated[
        str | None, typer.Option(metavar="NAME", help="The column or register to read.")
    ] = None,
    values: Annotated[str | None, typer.Option(help="intervals or counters.")] = None,
    flow: Annotated[str | None, typer.Option(help="import or export.")] = None,
    meter: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="A meter to look for. May be repeated.")
    ] = None,
    date_order: DateOrder = None,
    period_minutes: Annotated[int | None, typer.Option(help="Of an interval.")] = None,
    missing: Missing = None,
    decimal: DecimalMark = None,
    encoding: Encoding = None,
    sheet: SheetName = None,
    points: Annotated[bool, typer.Option(help="With --json, give every quarter-hour.")] = False,
    as_json: Json = False,
) -> None:
    """Show what is read from a file of meter readings."""
    from flexclear.cli.output import print_some, say, stage_printer
    from flexclear.core.errors import InputError
    from flexclear.core.files.source import Source
    from flexclear.core.series.meter_files import read_meter_file
    from flexclear.core.series.meter_format import MeterFormat

    form = MeterFormat(
        timezone=timezone,
        unit=unit,
        stamps=stamps,
        column=column,
        values=values,
        flow=flow,
        date_order=date_order,
        period_minutes=period_minutes,
        missing=missing,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
    )
    source, known = Source.at(file), set(meter or ())
    try:
        read = read_meter_file(source, form, known.__contains__, stage_printer(as_json))
    except InputError as error:
        raise error if error.faults[0].file else error.in_file(file.name) from None
    meters = [_summary(curve, points) for curve in read.curves]
    if as_json:
        print(json.dumps({"value_count": read.value_count, "notes": read.notes, "meters": meters}))
        return
    say(f"{read.value_count:,} values of {len(meters):,} meter{'s' * (len(meters) > 1)}", "bold")
    for note in read.notes:
        say(note)
    shown = ("start", "end", "import_kwh", "export_kwh", "peak_kw", "gaps", "estimated")
    print_some(
        "Meters, with gaps and estimates in quarter-hours",
        ["Meter", "Start", "End", ">Import kWh", ">Export kWh", ">Peak kW", ">Gaps", ">Estimated"],
        [[", ".join(own["names"]) or "not named", *map(own.get, shown)] for own in meters],
    )


def _summary(curve: "MeterCurve", with_points: bool) -> dict[str, Any]:
    """Import and export are those of the net load, quarter-hour by quarter-hour."""
    import numpy as np

    from flexclear.core.series.series import stamp

    known, start = curve.mw[~np.isnan(curve.mw)], _QUARTER_SECONDS * curve.first_quarter
    summary = {
        "names": curve.names,
        "start": stamp(start),
        "end": stamp(start + _QUARTER_SECONDS * len(curve.mw)),
        "import_kwh": round(_KWH_PER_MW_QUARTER * float(known.clip(0).sum()), 6),
        "export_kwh": round(_KWH_PER_MW_QUARTER * float((-known).clip(0).sum()), 6),
        "peak_kw": round(1000 * float(np.abs(known).max(initial=0)), 6),
        "gaps": len(curve.mw) - len(known),
        "estimated": 0 if curve.is_estimated is None else int(curve.is_estimated.sum()),
    }
    if with_points:
        summary["mw"] = [None if mw != mw else round(mw, 12) for mw in curve.mw.tolist()]
    return summary
