"""Asking what would happen on a day with other switching, faults or limits. Nothing is bought."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

from flexclear.core.errors import InputError, refuse, validated
from flexclear.core.files.disk import read_file
from flexclear.core.grid.contingencies import StepT, read_contingencies, read_switching_actions
from flexclear.core.grid.limits import LimitChanges, Limits
from flexclear.core.grid.own_limits import contingency_limit_warnings
from flexclear.core.grid.switching import topology_faults
from flexclear.core.model import Model
from flexclear.core.progress import Progress
from flexclear.flex.engine.case import GridDay
from flexclear.flex.engine.folder import read_day
from flexclear.library.cases import AnyPath, Case, as_case, as_progress, engine, python_warning
from flexclear.library.changes import Outage, read_changes, read_outages
from flexclear.library.flex import WhatIf

if TYPE_CHECKING:
    from pandas import DataFrame

AnyTable: TypeAlias = "DataFrame | list[dict[str, Any]] | AnyPath"
AnyLimits: TypeAlias = Mapping[str, object] | Limits | LimitChanges
RowT = TypeVar("RowT")
LimitsT = TypeVar("LimitsT", Limits, LimitChanges)


def what_if(
    case: "Case | GridDay | AnyPath",
    *,
    outages: Iterable[Outage] | None = None,
    switching: "AnyTable | None" = None,
    contingencies: "AnyTable | None" = None,
    single_outages: bool | None = None,
    switching_actions: "AnyTable | None" = None,
    limits: AnyLimits | None = None,
    contingency_limits: AnyLimits | None = None,
    fixed_taps: bool = False,
    progress: Progress | None = None,
    warn: Callable[[str], None] = python_warning,
) -> WhatIf:
    """Find and verify the congestions of a flex case's day, with these changes on top of its own.

    `outages`, such as `["line 3"]`, last all day. A contingency or an action takes the place of the
    case's one of the same name, and a limit that is left out stays. A case at a path needs no bids.
    """
    day = _day_of(case, warn)
    switched = [
        *day.switching,
        *read_outages([outages] if isinstance(outages, str) else outages or (), day),
        *_rows("switching", switching, day, partial(read_changes, day=day)),
    ]
    latest = {(row.period, row.element, row.index): row for row in switched}
    refuse(topology_faults(day.grid, latest.values(), day.horizon))
    faults = _rows("contingencies", contingencies, day, partial(read_contingencies, grid=day.grid))
    read_actions = partial(read_switching_actions, grid=day.grid)
    actions = _rows("switching_actions", switching_actions, day, read_actions)
    changes = {
        "grid": day.grid.with_fixed_taps() if fixed_taps else day.grid,
        "switching": list(latest.values()),
        "contingencies": _joined(day.contingencies, faults),
        "single_outages": day.single_outages if single_outages is None else single_outages,
        "switching_actions": _joined(day.switching_actions, actions),
        "limits": _changed("limits", day.limits, limits),
        "contingency_limits": _changed(
            "contingency_limits", day.contingency_limits, contingency_limits
        ),
    }
    asked = validated(
        GridDay, {name: getattr(day, name) for name in GridDay.model_fields} | changes
    )
    asked.contingency_limits.applied_to(asked.limits)  # This refuses a band that is closed.
    if asked.contingency_limits != day.contingency_limits:
        for warning in contingency_limit_warnings(asked.contingency_limits.max_loading_percent):
            warn(warning)
    findings = engine("flex", "findings").find_congestions(asked, as_progress(progress))
    return WhatIf.of(findings, asked)


def _day_of(case: "Case | GridDay | AnyPath", warn: Callable[[str], None]) -> GridDay:
    if isinstance(case, str | PathLike):
        return read_day(Path(case).expanduser(), warn)[0]
    if not isinstance(case, GridDay):  # The `case` of an earlier what-if is one too.
        raise InputError(f"a what-if needs a flex case, and this one is for {as_case(case).market}")
    return case


def _rows(
    name: str, table: "AnyTable | None", day: GridDay, read: Callable[[bytes], list[RowT]]
) -> list[RowT]:
    if table is None:
        return []
    if isinstance(table, str | PathLike):
        return read_file(Path(table).expanduser(), read)
    from flexclear.library.frames import read_frame  # A command has no use for pandas yet.

    return read_frame(name, table, day.horizon, read)


def _joined(own: list[StepT], further: list[StepT]) -> list[StepT]:
    replaced = {step.name for step in further}
    return [step for step in own if step.name not in replaced] + further


def _changed(name: str, own: LimitsT, changes: AnyLimits | None) -> LimitsT:
    if isinstance(changes, Model):
        changes = changes.model_dump(exclude_unset=True)
    if not isinstance(changes, Mapping | None):
        raise TypeError(f"{name} should be a dictionary, such as {{'max_loading_percent': 120}}")
    try:
        return validated(type(own), dict(own) | dict(changes or {}))
    except InputError as error:
        raise error.in_file(name) from None
