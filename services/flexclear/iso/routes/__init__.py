"""The ISO service's HTTP routes, and who may call them."""

from typing import Annotated

from fastapi import Depends

from flexclear.chassis.keys import Caller
from flexclear.chassis.web.access import Allow
from flexclear.contracts.registry import Role, Scope

_PARTIES = (Role.OPERATOR, Role.GENERATOR, Role.AGGREGATOR)

Party = Annotated[Caller, Depends(Allow(*_PARTIES))]
Awardee = Annotated[Caller, Depends(Allow(*_PARTIES, scope=Scope.FORWARD_BIDS))]
Onlooker = Annotated[Caller, Depends(Allow(Role.VIEWER, *_PARTIES))]
