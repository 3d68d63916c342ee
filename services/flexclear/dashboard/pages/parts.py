"""Pieces that many pages have."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta

from flexclear.client import ApiError
from flexclear.contracts.registry import UNFINISHED, Job
from flexclear.core.grid.limits import Violation
from flexclear.core.time import Horizon, known_zones
from flexclear.dashboard.blocks import (
    Block,
    Download,
    Field,
    Form,
    Meter,
    Note,
    Row,
    Section,
    Table,
)
from flexclear.dashboard.formats import number, percent, period_names
from flexclear.dashboard.visits import Visitor

QUICKLY, SLOWLY = 1, 4
"""A page is updated after so many seconds while a job runs, and while it only might change."""

FORMAT_FIELDS = (
    Field(
        "decimal",
        "Decimal mark",
        choices={"point": "Point", "comma": "Comma"},
        required=False,
        blank="Detect it",
        rare=True,
    ),
    Field("encoding", "Code page", required=False, rare=True, hint="Such as cp1250"),
    Field("sheet", "Sheet of the workbook", required=False, rare=True),
)


def downloads(url: str, *tables: str, case: bool = False) -> Section:
    """Offer the lists under `url` as CSV files, and with `case` the sealed case too."""
    name = url.rpartition("/")[2]
    files = [
        Download(
            f"{table.replace('-', ' ').capitalize()} (CSV)",
            f"{url}/{table}?format=csv",
            f"{name}-{table}.csv",
        )
        for table in tables
    ]
    sealed = Download("Sealed case (zip)", f"{url}/case", f"{name}.zip") if case else None
    return Section("Downloads", [Row([*files, sealed])])


def job_meter(job: Job) -> Meter:
    text = job.stage or job.status
    if job.standing and job.standing.gap is not None:
        text += f", gap {percent(job.standing.gap, 2)}"
    return Meter(job.progress, text)


def job_section(visit: Visitor, job_id: str | None) -> Section:
    """Show why there is no result yet. Only a job's owner sees its progress."""
    block: Block = Note("The result is being worked out.", "busy")
    with suppress(ApiError):
        if job := job_id and visit.api.registry.job(job_id):
            cause = Note(f"There is no result: {job.error or 'the job was cancelled'}.", "bad")
            block = cause if job.status in ("failed", "cancelled") else Row([job_meter(job)])
    return Section("Progress", [block])


def pace(status: str) -> int:
    if status in (*UNFINISHED, "clearing"):
        return QUICKLY
    return SLOWLY if status == "open" else 0


def violation_table(violations: Sequence[Violation], horizon: Horizon, empty: str = "") -> Table:
    periods = period_names(horizon)
    units = {"percent": "%", "pu": "pu", "mw": "MW", None: ""}
    rows = []
    for broken in violations:
        place = broken.element and f"{broken.element} {broken.index}", broken.name
        decimals = 4 if broken.unit == "pu" else 2
        sizes = number(broken.value, decimals), number(broken.limit, decimals), units[broken.unit]
        rows.append([periods[broken.period], broken.kind, *place, *sizes])
    return Table(["Period", "Kind", "Element", "Name", ">Value", ">Limit", "Unit"], rows, empty)


def horizon_fields(prefix: str = "", day: date | None = None) -> list[Field]:
    """Ask for a day, which is by default tomorrow. The browser suggests its own time zone."""
    day = day or datetime.now(UTC).date() + timedelta(1)
    zones = {name: name for name in sorted(known_zones())}
    lengths = {str(minutes): f"{minutes} minutes" for minutes in (60, 30, 15)}
    return [
        Field(f"{prefix}day", "Day", "date", str(day)),
        Field(f"{prefix}timezone", "Time zone", "zone", "UTC", zones),
        Field(f"{prefix}period_minutes", "Periods of", "number", choices=lengths),
    ]


def file_fields(label: str, hint: str = "CSV, xlsx or JSON") -> list[Field]:
    return [Field("file", label, "file", hint=hint), *FORMAT_FIELDS]


def form_section(form: Form, title: str = "", folded: bool = True) -> Section:
    return Section(title or form.button, [form], folded)
