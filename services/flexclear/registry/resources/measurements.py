"""The use case that lists what a settlement line was measured on."""

from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.refusals import NotFoundError
from flexclear.chassis.settlement.line_views import measured_resources
from flexclear.chassis.settlement.tables import LineRow
from flexclear.chassis.storage.paging import Window
from flexclear.contracts.common import Page
from flexclear.contracts.settlement import MeasuredResource


def list_measured_resources(
    session: Session, caller: Caller, line_id: str, window: Window
) -> Page[MeasuredResource]:
    """Each resource's baseline and reading, as the line was last measured."""
    line = session.get(LineRow, line_id)
    if line is None or caller.participant_id not in (line.payer_id, line.payee_id):
        raise NotFoundError("settlement line", line_id)
    return window.of_list(measured_resources(session, line))
