"""An assessment's scenarios, linked to the elements of any version of its grid."""

from sqlalchemy.orm import Session

from flexclear.chassis.storage import documents
from flexclear.flex.assessments.tables import AssessmentRow
from flexclear.flex.engine.uncertainty import Uncertainty
from flexclear.flex.grids import history


def stored_uncertainty(
    session: Session, row: AssessmentRow | None, version: int
) -> Uncertainty | None:
    """Return an assessment's scenarios for a version, if it has fetched any."""
    if row is None or row.uncertainty is None:
        return None
    return relinked(session, row, documents.load(session, row.uncertainty, Uncertainty), version)


def relinked(
    session: Session, row: AssessmentRow, uncertainty: Uncertainty, version: int
) -> Uncertainty:
    """Let each site follow its elements into a version. Elements that are new there have none."""
    if version == row.version:
        return uncertainty
    moved = history.renumbering(session, row.schedule.grid_id, row.version, version)
    sites = [
        link.model_copy(update={"indices": indices})
        for link in uncertainty.sites
        if (indices := moved.indices(link.element, link.indices or ()))
    ]
    sites.sort(key=lambda site: (site.element, site.indices))
    return uncertainty.model_copy(update={"sites": sites})
