"""Use cases: the tables beside a version's file, and how later versions inherit them."""

from itertools import pairwise
from typing import Any

from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.refusals import ConflictError
from flexclear.chassis.storage.paging import Window
from flexclear.contracts.common import Page
from flexclear.contracts.flex.grids import TableReceipt
from flexclear.flex.grids import consequences, history
from flexclear.flex.grids.grids import OneVersion, own_version
from flexclear.flex.grids.table_kinds import KINDS, TAP_CONTROLLERS, TableKind, VersionModel
from flexclear.flex.grids.tables import StoredTable, VersionRow


def put_table(
    kind: TableKind[Any], session: Session, dso: Caller, grid_id: str, number: int, rows: list[Any]
) -> TableReceipt:
    """Replace a version's table, and that of each later version that has none of its own."""
    history.begin_change(session, grid_id, own_version(session, dso, grid_id, number).valid_from)
    version = history.version(session, grid_id, number)
    if history.successor_day(session, version) == version.valid_from:
        raise ConflictError(f"version {number} holds on no day, since a later upload replaced it")
    document = kind.store(session, rows)
    put = StoredTable(
        document=document, row_count=len(rows), put_in=number, put_document=document, left_out=0
    )
    _set_tables(session, version, version.tables | {kind.name: put})
    changed = [version, *hand_on(session, version)]
    consequences.follow_change(session, grid_id, version.valid_from)
    doubts = (
        kind.warnings(rows, history.model_of(session, version)) if kind.warnings and rows else []
    )
    return TableReceipt(
        version=number,
        row_count=version.tables[kind.name]["row_count"],
        warnings=doubts
        + [
            warning
            for row in changed
            for warning in (*table_warnings(row), *consequences.resource_warnings(session, row))
        ],
    )


def remove_table(
    kind: TableKind[Any], session: Session, dso: Caller, grid_id: str, version: OneVersion = None
) -> TableReceipt:
    number = own_version(session, dso, grid_id, version).number
    return put_table(kind, session, dso, grid_id, number, [])


def list_rows(
    kind: TableKind[Any],
    session: Session,
    dso: Caller,
    grid_id: str,
    window: Window,
    version: OneVersion = None,
) -> Page[Any]:
    return window.of_list(kind.rows(session, own_version(session, dso, grid_id, version)))


def inherit(session: Session, version: VersionRow, earlier: VersionRow) -> None:
    """Give a version the tables of an earlier one, except those that were put for its own day."""
    own = {
        name: table
        for name, table in version.tables.items()
        if history.version(session, version.grid_id, table["put_in"]).valid_from
        == version.valid_from
    }
    _set_tables(session, version, earlier.tables | own)


def hand_on(session: Session, version: VersionRow) -> list[VersionRow]:
    """Let the versions after this one inherit anew, and return them."""
    timeline = history.timeline(session, version.grid_id, version.valid_from)
    for earlier, later in pairwise(timeline):
        inherit(session, later, earlier)
    return timeline[1:]


def table_warnings(version: VersionRow) -> list[str]:
    warnings = [
        f"Version {version.number} has no place for {table['left_out']:,} of the rows of {name} "
        f"that were put into version {table['put_in']}."
        for name, table in version.tables.items()
        if table["left_out"]
    ]
    declared = version.tables.get(TAP_CONTROLLERS.name)
    if version.fixed_taps and declared and declared["row_count"]:
        warnings.append(f"Version {version.number} has fixed_taps, so no tap controller acts.")
    return warnings


def _set_tables(session: Session, version: VersionRow, sources: dict[str, StoredTable]) -> None:
    """Make a version's tables from the documents that the DSO put, here or into other versions."""
    if sources == version.tables:
        return
    rows: dict[str, list[Any]] = {kind.name: [] for kind in KINDS}
    model = VersionModel(version.number, history.model_of(session, version), rows)
    tables: dict[str, StoredTable] = {}
    for kind in (kind for kind in KINDS if kind.name in sources):
        source = sources[kind.name]
        put = kind.load(session, source["put_document"])
        moved = history.renumbering(session, version.grid_id, source["put_in"], version.number)
        rows[kind.name] = kept = kind.carry(put, moved, model)
        tables[kind.name] = source | {
            "document": kind.store(session, kept),
            "row_count": len(kept),
            "left_out": len(put) - len(kept),
        }
    if tables != version.tables:
        version.tables, version.revision = tables, version.revision + 1
        session.flush()
