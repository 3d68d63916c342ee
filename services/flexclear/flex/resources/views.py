"""The register's resources on grids, as the flex service shows them one by one."""

from sqlalchemy import ColumnElement, select

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.access.visible import Visible, in_any_role
from flexclear.chassis.resources.shortfalls import LEAST_MW
from flexclear.chassis.resources.tables import DIRECTIONS, ResourceRow
from flexclear.chassis.storage.rows import view_with
from flexclear.contracts.flex.api import Resource
from flexclear.contracts.registry import Role


def seen_by(caller: Caller) -> ColumnElement[bool]:
    owners = {Role.AGGREGATOR: ResourceRow.aggregator_id, Role.DSO: ResourceRow.dso_id}
    return ResourceRow.grid_id.is_not(None) & in_any_role(caller, owners)


def is_dso_of(caller: Caller, row: ResourceRow) -> bool:
    return Role.DSO in caller.roles and row.dso_id == caller.participant_id


def dsos_view(row: ResourceRow) -> Resource:
    return view_with(
        Resource,
        row,
        capacity_mw=max(*map(row.power_mw, DIRECTIONS), LEAST_MW),
        directions=[direction for direction in DIRECTIONS if row.power_mw(direction)],
        status="rejected" if row.status == "suspended" else row.status,
        warnings=[],
    )


def aggregators_view(row: ResourceRow) -> Resource:
    """Anyone may apply for any connection, and must not learn by that where it lies."""
    is_secret = row.connection is not None and not row.was_approved
    return dsos_view(row).model_copy(update={"bus": None}) if is_secret else dsos_view(row)


def _view_for(caller: Caller, row: ResourceRow) -> Resource:
    return dsos_view(row) if is_dso_of(caller, row) else aggregators_view(row)


RESOURCES = Visible(
    "resource",
    ResourceRow.id,
    lambda caller: select(ResourceRow).where(seen_by(caller)),
    dsos_view,
    _view_for,
)
