"""The published case studies."""

from importlib import import_module
from pathlib import Path
from typing import Annotated, Literal

import typer

from flexclear.cli.options import Json

_FILES = {"flex": {"case"}, "drx": {"load", "prices"}, "coupling": {"prices"}}


def study(
    name: Annotated[
        Literal["flex", "drx", "coupling", "real-time-dr", "tariffs"],
        typer.Argument(help="Which paper's."),
    ],
    case: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help="For flex: a case of your own to study as well."),
    ] = None,
    load: Annotated[
        Path | None, typer.Option(metavar="FILE", help="For drx: a real load series.")
    ] = None,
    prices: Annotated[
        Path | None, typer.Option(metavar="FILE", help="For drx and coupling: a real price series.")
    ] = None,
    html: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write a page with its charts.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Run a paper's case study, and print our figures beside their references."""
    from flexclear.cli.output import print_json, print_table, say, stage_printer
    from flexclear.core.errors import InputError
    from flexclear.studies.report import FIGURE_COLUMNS

    files = {
        flag: path for flag, path in (("case", case), ("load", load), ("prices", prices)) if path
    }
    if unused := files.keys() - _FILES.get(name, set()):
        raise InputError(f"the study {name} takes no --{min(unused)}")
    if html and (html.is_dir() or not html.parent.is_dir()):
        raise InputError(f"--html should name a file in a folder that exists, not {html}")
    run = import_module(f"flexclear.studies.{name.replace('-', '_')}").run
    report = run(**files, progress=stage_printer(as_json))
    if html:
        from flexclear.studies.pages import as_html

        html.write_text(as_html(report), encoding="utf-8")
    if as_json:
        print_json(report)
        return
    say(report.source, "bold")
    say(report.stand_ins)
    for table in report.tables:
        print_table(table.title, [f">{column}" for column in table.columns], table.cells)
    print_table("Figures", FIGURE_COLUMNS, report.figure_cells)
    say()
    for note, number in report.notes.items():
        say(f"{number}. {note}")
    others = [(finding.name, f"{finding.ours:.7g}") for finding in report.findings]
    print_table("Not in the paper", ["Figure", ">Ours"], others)
