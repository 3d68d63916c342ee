"""The ISO service's HTTP routes, and who may call them."""

from typing import Annotated

from fastapi import Depends, Query

from flexclear.chassis.keys import Caller
from flexclear.chassis.web.access import Allow
from flexclear.contracts.registry import Role
from flexclear.core.tables import TableFormat

_PARTIES = (Role.OPERATOR, Role.GENERATOR, Role.AGGREGATOR)

Operator = Annotated[Caller, Depends(Allow(Role.OPERATOR))]
Generator = Annotated[Caller, Depends(Allow(Role.GENERATOR))]
Aggregator = Annotated[Caller, Depends(Allow(Role.AGGREGATOR))]
Party = Annotated[Caller, Depends(Allow(*_PARTIES))]
Onlooker = Annotated[Caller, Depends(Allow(Role.VIEWER, *_PARTIES))]

Form = Annotated[TableFormat, Query()]
