"""Translating the tables that name a grid's elements into another version of it."""

from collections.abc import Sequence
from typing import TypeVar

from pydantic import BaseModel

from flexclear.core.grid.contingencies import ActionStep, ContingencyStep, StepT, step_faults
from flexclear.core.grid.controllers import with_declared_controllers
from flexclear.core.grid.model import Grid, TapController
from flexclear.core.grid.renumbering import Renumbering
from flexclear.flex.grids.calendar import is_on

RowT = TypeVar("RowT", bound=BaseModel)


def with_new_indices(rows: Sequence[RowT], moved: Renumbering) -> list[RowT]:
    """Translate the rows that have an `element` and an `index`, and drop those that are gone."""
    kept = []
    for row in rows:
        element, index = vars(row)["element"], vars(row)["index"]
        if element is None or index is None:
            kept.append(row)
        elif (new := moved.index(element, index)) is not None:
            kept.append(row if new == index else row.model_copy(update={"index": new}))
    return kept


def carry_contingencies(
    steps: Sequence[ContingencyStep], moved: Renumbering, grid: Grid
) -> list[ContingencyStep]:
    """A fault outlives a part of its switching, but not the elements that it takes out."""
    kept = with_new_indices(steps, moved)
    gone = _with_an_outage(steps) - _with_an_outage(kept)
    return _with_a_power_flow([step for step in kept if step.name not in gone], grid)


def carry_actions(steps: Sequence[ActionStep], moved: Renumbering, grid: Grid) -> list[ActionStep]:
    """A part of an action would be another action, so one that loses a row is left out whole."""
    broken = {step.name for step in steps if moved.index(step.element, step.index) is None}
    whole = [step for step in steps if step.name not in broken]
    return _with_a_power_flow(with_new_indices(whole, moved), grid)


def carry_tap_controllers(
    rows: Sequence[TapController], moved: Renumbering, grid: Grid
) -> list[TapController]:
    """A controller is left out if its transformer no longer has a tap that it could move."""
    kept = with_new_indices(rows, moved)
    acting = with_declared_controllers(grid.with_fixed_taps(), kept).tap_controllers
    places = {(controller.element, controller.index) for controller in acting}
    return [row for row in kept if row.mode == "fixed" or (row.element, row.index) in places]


def _with_an_outage(steps: Sequence[ContingencyStep]) -> set[str]:
    return {step.name for step in steps if step.element != "switch" and not is_on(step.state)}


def _with_a_power_flow(steps: list[StepT], grid: Grid) -> list[StepT]:
    """Leave out the names whose states this grid cannot take, as when they cut its last infeed."""
    faults = step_faults(range(len(steps)), steps, grid)
    unusable = {steps[fault.row].name for fault in faults if fault.row is not None}
    return [step for step in steps if step.name not in unusable]
