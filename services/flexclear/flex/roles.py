"""Who may call the flex service's routes."""

from typing import Annotated

from fastapi import Depends

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.web.access import Allow
from flexclear.contracts.registry import Role

Dso = Annotated[Caller, Depends(Allow(Role.DSO))]
Trader = Annotated[Caller, Depends(Allow(Role.DSO, Role.AGGREGATOR))]
Onlooker = Annotated[Caller, Depends(Allow(Role.DSO, Role.AGGREGATOR, Role.VIEWER))]
