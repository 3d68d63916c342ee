"""Named sets of switch states: faults with their restoration, and actions that a DSO may take."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated, TypeVar

from pydantic import AfterValidator

from flexclear.core.errors import Fault, quote
from flexclear.core.grid.checks import grid_faults
from flexclear.core.grid.model import BRANCHES, Grid
from flexclear.core.grid.switching import State, States, Switchable, Switching, switched
from flexclear.core.model import Index, Label, Model
from flexclear.core.tables import Table, TableFormat, read_table

MAX_CONTINGENCIES, MAX_ACTIONS, MAX_STEPS = 2000, 50, 20_000

_Name = Annotated[Label, AfterValidator(lambda name: " ".join(name.split()) or name)]
"""A doubled or no-break space, which nobody sees, must not split the rows of one name."""


class ContingencyStep(Model):
    """Rows of one name are one fault, and the switching that follows it."""

    contingency: _Name
    element: Switchable
    index: Index
    state: State = "out_of_service"

    @property
    def name(self) -> str:
        return self.contingency


class ActionStep(Model):
    """Rows of one name are switched together, if the DSO takes that action."""

    action: _Name
    element: Switchable
    index: Index
    state: State

    @property
    def name(self) -> str:
        return self.action


StepT = TypeVar("StepT", ContingencyStep, ActionStep)


@dataclass(frozen=True)
class Contingency:
    name: str
    switch_position: States


def positions_by_name(steps: Iterable[StepT]) -> dict[str, States]:
    flags = defaultdict(list)
    for step in steps:
        flags[step.name].append((step.element, step.index, step.state in ("closed", "in_service")))
    return {name: tuple(sorted(flags[name])) for name in sorted(flags)}


def contingencies_of(
    grid: Grid,
    steps: Iterable[ContingencyStep],
    single_outages: bool,
    switching: Iterable[Switching] = (),
) -> list[Contingency]:
    """List the named faults, and if asked the loss of each other line and transformer.

    A branch that a named fault takes out alone has that fault's restoration, and is not repeated.
    """
    positions = positions_by_name(steps)
    lost = (
        [flag for flag in flags if flag[0] in BRANCHES and not flag[2]]
        for flags in positions.values()
    )
    named = {flags[0] for flags in lost if len(flags) == 1}
    planned = {(row.element, row.index) for row in switching}
    for element in BRANCHES if single_outages else ():
        table = grid.table(element)
        for index, is_on in zip(table.rows, table.column("in_service"), strict=True):
            outage, may_be_on = (element, index, False), is_on or (element, index) in planned
            if may_be_on and outage not in named:
                name = f"{element} {index}"
                positions[f"{name} alone" if name in positions else name] = (outage,)
    return [Contingency(name, position) for name, position in positions.items()]


def read_contingencies(
    content: bytes, grid: Grid, form: TableFormat | None = None
) -> list[ContingencyStep]:
    check = partial(_faults, grid=grid)
    return read_table(content, ContingencyStep, form, check, name="contingencies").rows


def read_switching_actions(
    content: bytes, grid: Grid, form: TableFormat | None = None
) -> list[ActionStep]:
    return read_table(content, ActionStep, form, partial(_faults, grid=grid), name="action").rows


def _faults(table: Table[StepT], grid: Grid) -> list[Fault]:
    return list(step_faults(table.row_numbers, table.rows, grid))


def step_faults(rows: Sequence[int], steps: Sequence[StepT], grid: Grid) -> Iterator[Fault]:
    if not steps:
        return
    is_fault = isinstance(steps[0], ContingencyStep)
    most, plural = (MAX_CONTINGENCIES, "contingencies") if is_fault else (MAX_ACTIONS, "actions")
    if len(steps) > MAX_STEPS or len({step.name for step in steps}) > most:
        message = f"a grid may have {most:,} named {plural}, of {MAX_STEPS:,} rows in all"
        yield Fault(message=message)
        return
    known = {name: set(grid.table(name).rows) for name in {step.element for step in steps}}
    first_rows: dict[tuple[str, str, int], int] = {}
    usable = []
    for row, step in zip(rows, steps, strict=True):
        element = f"{step.element} {step.index}"
        first = first_rows.setdefault((step.name, step.element, step.index), row)
        if step.index not in known[step.element]:
            yield Fault(row=row, column="index", message=f"the grid has no {element}")
        elif first != row:
            message = f"{element} already has a state in {quote(step.name)}, in row {first}"
            yield Fault(row=row, column="index", message=message)
        else:
            usable.append(step)
    positions = positions_by_name(usable)
    losing = {name for name, flags in positions.items() if not all(is_on for *_, is_on in flags)}
    spellings = {_without_style(name): name for name in sorted(losing)}
    for name, flags in positions.items():
        row = min(first_rows[name, table, index] for table, index, _ in flags)
        if is_fault and name not in losing and (meant := spellings.get(_without_style(name))):
            message = f"{quote(name)} takes nothing out: to follow {quote(meant)}, spell it alike"
            yield Fault(row=row, column="contingency", message=message)
        # An element that is put in service may lack what a power flow needs.
        if added := tuple(flag for flag in flags if flag[0] != "switch" and flag[2]):
            for fault in grid_faults(switched(grid, added)):
                yield Fault(row=row, message=f"with the states of {quote(name)}, {fault}")


def _without_style(name: str) -> str:
    """Return a name's letters and digits, by which two spellings of it are told to be one."""
    return "".join(filter(str.isalnum, name.casefold()))
