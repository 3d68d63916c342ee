"""Showing what a series file holds."""

import json
from pathlib import Path
from typing import Annotated

import typer

from flexclear.cli.options import Json

_SHOWN = 5  # points at each end

Timezone = Annotated[
    str | None, typer.Option(metavar="ZONE", help="Of times that the file gives without one.")
]
DateOrder = Annotated[str | None, typer.Option(help="dmy or mdy.")]
DecimalMark = Annotated[str | None, typer.Option(help="point or comma.")]
Encoding = Annotated[str | None, typer.Option(help="A code page, such as cp1250.")]
SheetName = Annotated[str | None, typer.Option(help="Of a workbook.")]
Stamps = Annotated[
    str | None,
    typer.Option(metavar="start|end", help="The side of its interval that a time marks."),
]
Missing = Annotated[
    str | None, typer.Option(metavar="NUMBER|none", help="The number that marks a missing value.")
]


def series(
    file: Annotated[
        Path, typer.Argument(help="CSV, xlsx, JSON, NEM12, ENTSO-E or Green Button XML.")
    ],
    column: Annotated[
        str | None, typer.Option(metavar="NAME", help="The series to read, if there are several.")
    ] = None,
    timezone: Timezone = None,
    date_order: DateOrder = None,
    period_minutes: Annotated[int | None, typer.Option(help="Of numbered periods.")] = None,
    stamps: Stamps = None,
    missing: Missing = None,
    unit: Annotated[str | None, typer.Option(help="Of the values, such as ct/kWh.")] = None,
    decimal: DecimalMark = None,
    encoding: Encoding = None,
    sheet: SheetName = None,
    as_json: Json = False,
) -> None:
    """Show what is read from a time series file."""
    import numpy as np

    from flexclear.cli.output import print_table, say
    from flexclear.contracts.scenarios import SeriesFormat
    from flexclear.core.files.disk import read_file
    from flexclear.core.series.reader import read_series
    from flexclear.core.series.series import stamp

    form = SeriesFormat(
        column=column,
        timezone=timezone,
        date_order=date_order,
        period_minutes=period_minutes,
        stamps=stamps,
        missing=missing,
        unit=unit,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
    )
    read = read_file(file, lambda content: read_series(content, form))
    values, edges = read.series.values, [stamp(edge) for edge in read.series.edges.tolist()]
    points = [
        {"start": start, "end": end, "value": None if value != value else value}
        for start, end, value in zip(edges, edges[1:], values.tolist(), strict=False)
    ]
    if as_json:
        about = {"column": read.column, "unit": read.unit, "notes": read.notes}
        print(json.dumps(about | {"points": points}))
        return
    known = values[~np.isnan(values)]
    minutes = " and ".join(f"{length / 60:g}" for length in np.unique(read.series.lengths))
    say(f"{read.column}, in {read.unit or 'no stated unit'}", "bold")
    say(f"{len(known):,} values and {len(values) - len(known):,} gaps, of {minutes} minutes each")
    if len(known):
        say(
            f"Lowest {known.min():g}, mean {known.mean():g}, highest {known.max():g}, "
            f"sum {known.sum():,.2f}"
        )
    for note in read.notes:
        say(note)
    rows: list[list[object]] = [list(point.values()) for point in points]
    if len(rows) > 2 * _SHOWN:
        rows[_SHOWN:-_SHOWN] = [["..."]]
    print_table("Points", ["Start", "End", ">Value"], rows)
