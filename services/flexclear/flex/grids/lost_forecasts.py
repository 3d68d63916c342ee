"""Which elements of a schedule a later version of its grid lacks."""

from sqlalchemy.orm import Session

from flexclear.chassis.storage import documents
from flexclear.chassis.storage.memory import Memory
from flexclear.core.errors import listing, quote
from flexclear.core.grid.model import Grid
from flexclear.core.grid.schedule import Schedule
from flexclear.flex.grids import history
from flexclear.flex.grids.tables import ScheduleRow

_MOST_NAMED = 20

_WARNINGS = Memory[tuple[str, int], tuple[str, ...]](most=1024)
"""Neither a schedule nor a version ever changes, and both can be large to load."""


def warnings(session: Session, schedule: ScheduleRow, version: int | None = None) -> list[str]:
    """Name the elements whose forecast a version leaves out, by default the version of its day.

    These warnings name a DSO's customers, so no bidder may see them.
    """
    number = version or history.in_force(session, schedule.grid_id, schedule.day).number
    if number == schedule.version:
        return []
    return list(_WARNINGS.recall((schedule.id, number), lambda: _found(session, schedule, number)))


def _found(session: Session, schedule: ScheduleRow, version: int) -> tuple[str, ...]:
    moved = history.renumbering(session, schedule.grid_id, schedule.version, version)
    if moved.source == moved.target:
        return ()
    posted = documents.load(session, schedule.document, Schedule)
    forecast = sorted(set(zip(posted.element, posted.index, strict=True)))
    lost = [(element, index) for element, index in forecast if moved.index(element, index) is None]
    if not lost:
        return ()
    grid = history.model_of(session, history.version(session, schedule.grid_id, schedule.version))
    names = {element: _names(grid, element) for element in {element for element, _ in lost}}
    named = listing((names[element][index] for element, index in lost), _MOST_NAMED)
    return (
        f"Version {version} of the grid lacks {len(lost):,} of the elements that {schedule.id} "
        f"forecasts, so their forecast is left out and a congestion may be missed: {named}, as "
        f"numbered in version {schedule.version}. Post the forecast again for version {version}.",
    )


def _names(grid: Grid, element: str) -> dict[int, str]:
    table = grid.table(element)
    return {
        index: f"{element} {index}" + (f" ({quote(str(name))})" if name else "")
        for index, name in zip(table.rows, table.column("name"), strict=True)
    }
