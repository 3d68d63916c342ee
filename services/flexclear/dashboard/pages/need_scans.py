"""A need scan's page, and its report as a file."""

from fastapi import APIRouter, Response
from fastapi.responses import HTMLResponse

from flexclear.contracts.common import Id
from flexclear.dashboard import need_report
from flexclear.dashboard.blocks import Download, Row, Section
from flexclear.dashboard.pages import parts
from flexclear.dashboard.visits import Visit, page

router = APIRouter(prefix="/flex/need-scans")

_TABLES = ("constraints", "windows", "duration-curves", "connections", "buses", "gaps")


@router.get("/{scan_id}")
def scan_page(visit: Visit, scan_id: Id) -> Response:
    scan = visit.api.flex.need_scan(scan_id)
    if scan.status != "succeeded":
        progress = parts.job_section(visit, scan.job_id)
        return page(need_report.TITLE, progress, refresh=parts.pace(scan.status))
    result, path = visit.api.flex.need_scan_result(scan.id), f"/flex/need-scans/{scan.id}"
    files = [Download("report.html", f"/dashboard{path}/report", f"{scan.id}.html")]
    files += [
        Download(f"{table}.csv", f"/v1{path}/{table}?format=csv", f"{table}.csv")
        for table in _TABLES
    ]
    sections = *need_report.sections(result), Section("Downloads", [Row(files)])
    return page(need_report.TITLE, *sections, lead=need_report.lead(result))


@router.get("/{scan_id}/report")
def scan_report(visit: Visit, scan_id: Id) -> Response:
    """It is a download, since the dashboard's own policy would stop the scripts inside it."""
    result = visit.api.flex.need_scan_result(scan_id, timeout=0)
    headers = {"Content-Disposition": f'attachment; filename="{scan_id}.html"'}
    return HTMLResponse(need_report.report(result), headers=headers)
