"""The exchange's HTTP routes, and who may call them."""

from typing import Annotated

from fastapi import Depends

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.web.access import Allow
from flexclear.contracts.registry import Role

_BIDDERS = (Role.AGGREGATOR, Role.BUYER, Role.DSO)

Seller = Annotated[Caller, Depends(Allow(Role.AGGREGATOR))]
Buyer = Annotated[Caller, Depends(Allow(Role.BUYER, Role.DSO))]
SellerOrOperator = Annotated[Caller, Depends(Allow(Role.AGGREGATOR, Role.OPERATOR))]
Onlooker = Annotated[Caller, Depends(Allow(Role.OPERATOR, Role.VIEWER, *_BIDDERS))]
