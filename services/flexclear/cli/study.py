"""The published case studies."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from flexclear.cli.options import Json


def study(
    name: Annotated[Literal["flex"], typer.Argument(help="Which paper's.")],
    case: Annotated[
        Path | None, typer.Option(metavar="PATH", help="A case of your own to study as well.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Run a paper's case study, and print its figures beside ours."""
    from flexclear.cli.output import print_table, say, stage_printer
    from flexclear.studies import flex

    run = {"flex": flex.run}[name]
    if as_json:
        print(run(case).model_dump_json(ensure_ascii=True))
        return
    report = run(case, stage_printer())
    say(report.source, "bold")
    say(report.stand_ins)
    notes = list(dict.fromkeys(figure.note for figure in report.figures if figure.note))
    rows = [
        (f.name, f"{f.published:g}", f"{f.ours:g}", notes.index(f.note) + 1 if f.note else None)
        for f in report.figures
    ]
    print_table("Figures", ["Figure", ">Published", ">Ours", ">Note"], rows)
    say()
    for number, note in enumerate(notes, start=1):
        say(f"{number}. {note}")
    others = [(finding.name, f"{finding.ours:g}") for finding in report.findings]
    print_table("Not in the paper", ["Figure", ">Ours"], others)
