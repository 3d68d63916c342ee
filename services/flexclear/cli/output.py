"""Tables for a person. Users' text is never read as markup or as terminal codes."""

import sys
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

from pydantic import BaseModel, TypeAdapter
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from flexclear.core.progress import Progress, Standing, silent

_PIPE_WIDTH = 200
_MOST_LINES = 40


def say(line: str = "", style: str = "") -> None:
    _console().print(_plain(line, style), soft_wrap=True)


def note(line: str) -> None:
    print(_plain(line).plain, file=sys.stderr)


def print_table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table if it has rows. A column whose name starts with `>` is aligned to the right."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name in columns:
        right = name.startswith(">")
        table.add_column(name.lstrip(">"), justify="right" if right else "left", overflow="fold")
    for row in rows:
        table.add_row(*(_plain(_cell(value)) for value in row))
    if table.row_count:
        if title:
            say()
            say(title, "bold")
        _console().print(table)


def print_some(title: str, columns: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    print_table(title, columns, rows[:_MOST_LINES])
    if len(rows) > _MOST_LINES:
        say(f"and {len(rows) - _MOST_LINES:,} more, which --json lists")


def print_json(model: BaseModel) -> None:
    print(model.model_dump_json(ensure_ascii=True))


def print_models(models: BaseModel | Sequence[BaseModel], as_json: bool) -> None:
    if as_json:
        print(TypeAdapter(Any).dump_json(models).decode())
    elif listed := [models] if isinstance(models, BaseModel) else models:
        print_table("", list(dict(listed[0])), (list(dict(model).values()) for model in listed))


def stage_printer(is_quiet: bool = False) -> Progress:
    """Make a reporter that prints each stage and each better answer on standard error."""
    seen: set[tuple[str, float | None]] = set()

    def report(stage: str, _: float, standing: Standing | None = None, /) -> None:
        if (news := (stage, standing.cost if standing else None)) in seen:
            return
        seen.add(news)
        if standing and standing.gap is not None:
            proof = f"bound {standing.bound:,.2f}, gap {standing.gap:.3%}"
            note(f"{stage}: cost {standing.cost:,.2f}, {proof}")
        else:
            note(f"{stage} ...")

    return silent if is_quiet else report


def _console() -> Console:
    return Console(highlight=False, width=None if sys.stdout.isatty() else _PIPE_WIDTH)


def _plain(text: str, style: str = "") -> Text:
    return Text("".join(char if char.isprintable() else " " for char in text), style)


def _cell(value: object) -> str:
    if isinstance(value, datetime):
        return f"{value:%Y-%m-%d %H:%M:%SZ}"
    if isinstance(value, list):
        return ", ".join(map(str, value))
    return "" if value is None else str(value)
