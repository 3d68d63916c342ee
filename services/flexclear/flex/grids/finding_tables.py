"""The findings that are served as tables, for schedules, assessments and what-ifs."""

from typing import NamedTuple

from pydantic import BaseModel

from flexclear.contracts.flex.security import CutOff, Remedy, WorstCase
from flexclear.core.grid.limits import Violation


class FindingTable(NamedTuple):
    field: str
    row: type[BaseModel]
    description: str

    @property
    def path(self) -> str:
        return self.field.replace("_", "-")


CONGESTIONS = FindingTable(
    "congestions", Violation, "The limits that are broken, on the intact grid or after a fault."
)
WORST_CASES = FindingTable(
    "worst_cases", WorstCase, "The fault and the period that are worst for each limit."
)
CUT_OFF = FindingTable("cut_off", CutOff, "What each fault would leave without supply.")
REMEDIES = FindingTable("remedies", Remedy, "The switching actions that would remove congestion.")
