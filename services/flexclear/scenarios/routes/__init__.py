"""The scenario service's HTTP routes, and who may call them. Everyone sees only their own."""

from typing import Annotated

from fastapi import Depends

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.web.access import Allow
from flexclear.contracts.registry import Role, Scope

_TRADERS = [role for role in Role if role not in (Role.ADMIN, Role.VIEWER)]

Owner = Annotated[Caller, Depends(Allow(*_TRADERS))]
"""The owner must call in person: no service may change a participant's series."""
Reader = Annotated[Caller, Depends(Allow(*_TRADERS, scope=Scope.READ_SCENARIOS))]
Runner = Annotated[Caller, Depends(Allow(*_TRADERS, scope=Scope.RUN_SCENARIOS))]
