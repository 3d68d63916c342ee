"""What faults would do to a day, and what-ifs, as a part of the flex client."""

from flexclear.client.transport import DEFAULT_TIMEOUT, ServiceClient
from flexclear.contracts.flex.clearing import Findings
from flexclear.contracts.flex.security import CutOff, Remedy, WorstCase
from flexclear.contracts.flex.what_if import NewWhatIf, WhatIf

_SCHEDULES, _WHAT_IFS = "/v1/flex/schedules", "/v1/flex/what-ifs"


class SecurityClient(ServiceClient):
    def worst_cases(self, schedule_id: str, timeout: float = DEFAULT_TIMEOUT) -> list[WorstCase]:
        return self._http.listed(WorstCase, f"{_SCHEDULES}/{schedule_id}/worst-cases", timeout)

    def cut_off(self, schedule_id: str, timeout: float = DEFAULT_TIMEOUT) -> list[CutOff]:
        return self._http.listed(CutOff, f"{_SCHEDULES}/{schedule_id}/cut-off", timeout)

    def remedies(self, schedule_id: str, timeout: float = DEFAULT_TIMEOUT) -> list[Remedy]:
        return self._http.listed(Remedy, f"{_SCHEDULES}/{schedule_id}/remedies", timeout)

    def ask_what_if(self, schedule_id: str, request: NewWhatIf) -> WhatIf:
        """Start a what-if, for whose answer `what_if_result` waits."""
        return self._http.call(WhatIf, "POST", f"{_SCHEDULES}/{schedule_id}/what-ifs", request)

    def what_ifs(self, schedule_id: str, last: int | None = None) -> list[WhatIf]:
        return self._http.listed(WhatIf, f"{_SCHEDULES}/{schedule_id}/what-ifs", last=last)

    def what_if(self, what_if_id: str) -> WhatIf:
        return self._http.call(WhatIf, "GET", f"{_WHAT_IFS}/{what_if_id}")

    def what_if_result(self, what_if_id: str, timeout: float = DEFAULT_TIMEOUT) -> Findings:
        return self._http.awaited(Findings, f"{_WHAT_IFS}/{what_if_id}/result", timeout)
