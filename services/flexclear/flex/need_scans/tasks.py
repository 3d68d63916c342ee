"""The job that answers a need scan. Only workers import this."""

from flexclear.chassis.jobs.worker import Publish, Task
from flexclear.chassis.platform import Platform
from flexclear.chassis.storage import documents
from flexclear.contracts.flex.grids import ContingencyRules
from flexclear.contracts.flex.need_scans import NewNeedScan
from flexclear.core.grid.contingencies import contingencies_of
from flexclear.core.grid.forecasts.places import Places
from flexclear.core.progress import Progress
from flexclear.flex.engine.needs import scan
from flexclear.flex.engine.needs.case import NeedCase
from flexclear.flex.engine.needs.upload import tables_in
from flexclear.flex.grids import history, table_kinds
from flexclear.flex.need_scans import scans
from flexclear.flex.need_scans.tables import NeedScanRow


def scan_needs(platform: Platform, scan_id: str, progress: Progress) -> Publish:
    found = scan.find_needs(_case(platform, scan_id, progress), progress)
    result, worst_states = map(documents.content_of, found)
    return lambda session: scans.publish(session, scan_id, result, worst_states)


def _case(platform: Platform, scan_id: str, progress: Progress) -> NeedCase:
    with platform.database.reading_one_instant() as session:
        row = session.get_one(NeedScanRow, scan_id)
        request, content = NewNeedScan(**row.request), documents.load_bytes(session, row.upload)
        version = history.version(session, row.grid_id, row.version)
        model, has_fixed_taps = table_kinds.version_model(session, version), version.fixed_taps
    tables = model.tables
    controllers = tables[table_kinds.TAP_CONTROLLERS.name]
    grid = table_kinds.with_operated_taps(model.grid, controllers, has_fixed_taps)
    [rules] = tables[table_kinds.CONTINGENCY_RULES.name] or [ContingencyRules()]
    steps, places = tables[table_kinds.CONTINGENCIES.name], Places(grid, model.connections)
    year, growth, reinforcement = tables_in(content).read(
        places, request.timezone, request.unit, request, scan.while_reading(progress)
    )
    return NeedCase(
        grid=grid,
        year=year,
        connections=model.connections,
        limits=request.limits,
        contingencies=contingencies_of(grid, steps, rules.single_outages),
        contingency_limits=rules.limits,
        ratings=tables[table_kinds.RATINGS.name],
        assumptions=request.assumptions,
        growth=growth,
        reinforcement=reinforcement,
    )


TASKS: dict[str, Task] = {scans.SCAN: scan_needs}
