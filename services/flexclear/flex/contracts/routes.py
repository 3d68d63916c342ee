"""The routes for contracts."""

from flexclear.chassis.web.access import Dso, DsoOrAggregator
from flexclear.chassis.web.routers import guarded_router
from flexclear.contracts.flex.tenders import Contract
from flexclear.flex.contracts import contracts

router, _ONE = guarded_router("contracts"), "/contracts/{contract_id}"
router.reads("/contracts", DsoOrAggregator, contracts.list_contracts)
router.reads(_ONE, DsoOrAggregator, contracts.CONTRACTS.get, "get_contract", Contract)
router.changes("POST", f"{_ONE}/end", Dso, contracts.end_contract)
