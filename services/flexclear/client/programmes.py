"""Programmes and their alarms, as a part of the flex client."""

from collections.abc import Mapping
from datetime import date
from typing import Any, Literal

from pydantic_core import to_jsonable_python

from flexclear.client.transport import ServiceClient
from flexclear.contracts.flex.alarms import Alarm, AlarmNote, AlarmStatus
from flexclear.contracts.flex.programmes import (
    MonthSpending,
    NewChange,
    NewProgramme,
    Programme,
    ProgrammeDay,
    RuleChange,
    Step,
    Terms,
)

_ALL, _ALARMS = "/v1/flex/programmes", "/v1/flex/alarms"


class ProgrammesClient(ServiceClient):
    def start_programme(self, new: NewProgramme) -> Programme:
        return self._http.call(Programme, "POST", _ALL, new)

    def programmes(self, grid_id: str | None = None) -> list[Programme]:
        return self._http.listed(Programme, _ALL, grid_id=grid_id)

    def programme(self, programme_id: str) -> Programme:
        return self._http.call(Programme, "GET", f"{_ALL}/{programme_id}")

    def programme_terms(self, programme_id: str) -> list[Terms]:
        return self._http.listed(Terms, f"{_ALL}/{programme_id}/terms")

    def change_rules(
        self, programme_id: str, valid_from: date, rules: Mapping[str, Any]
    ) -> RuleChange:
        """Give only what changes, as in `{"spending": {"month_budget": 30000}}`."""
        new = NewChange(valid_from=valid_from, rules=to_jsonable_python(rules))
        return self._http.call(RuleChange, "POST", f"{_ALL}/{programme_id}/changes", new)

    def rule_changes(self, programme_id: str) -> list[RuleChange]:
        return self._http.listed(RuleChange, f"{_ALL}/{programme_id}/changes")

    def pause_programme(self, programme_id: str) -> Programme:
        return self._http.call(Programme, "POST", f"{_ALL}/{programme_id}/pause")

    def resume_programme(self, programme_id: str) -> Programme:
        return self._http.call(Programme, "POST", f"{_ALL}/{programme_id}/resume")

    def programme_days(self, programme_id: str, last: int | None = None) -> list[ProgrammeDay]:
        return self._http.listed(ProgrammeDay, f"{_ALL}/{programme_id}/days", last=last)

    def programme_day(self, programme_id: str, day: date) -> ProgrammeDay:
        return self._http.call(ProgrammeDay, "GET", f"{_ALL}/{programme_id}/days/{day}")

    def programme_steps(self, programme_id: str, day: date | None = None) -> list[Step]:
        return self._http.listed(Step, f"{_ALL}/{programme_id}/steps", day=day)

    def programme_spending(self, programme_id: str, day: date | None = None) -> MonthSpending:
        """Return what is spent in the month of a day, by default today."""
        return self._http.call(MonthSpending, "GET", f"{_ALL}/{programme_id}/spending", day=day)

    def alarms(
        self, programme_id: str | None = None, status: Literal[AlarmStatus, "all"] = "open"
    ) -> list[Alarm]:
        return self._http.listed(Alarm, _ALARMS, programme_id=programme_id, status=status)

    def alarm(self, alarm_id: str) -> Alarm:
        return self._http.call(Alarm, "GET", f"{_ALARMS}/{alarm_id}")

    def close_alarm(self, alarm_id: str, note: str | None = None) -> Alarm:
        return self._http.call(Alarm, "POST", f"{_ALARMS}/{alarm_id}/close", AlarmNote(note=note))
