"""Checking a result against its case, with nothing of the engine that made it."""

from itertools import chain

from flexclear.contracts.common import Verification
from flexclear.contracts.coupling.clearing import FullResult
from flexclear.contracts.verification import check, report
from flexclear.core.orderbook.checks.claims import seal_faults
from flexclear.coupling.engine.case import CouplingCase
from flexclear.coupling.engine.verifier import grid, trade
from flexclear.coupling.engine.verifier.answer import Answer, shape_faults

_CHECKER = "flexclear, order by order and link by link"


def verify(case: CouplingCase, result: FullResult) -> Verification:
    seal = check("sealed_input", seal_faults(result.input_hash, case.input_hash))
    if not (shape := check("completeness", shape_faults(case, result))).passed:
        return report(_CHECKER, [seal, shape])
    answer = Answer(case, result)
    checks = [
        seal,
        shape,
        check("balance", grid.balance_faults(answer)),
        check("links", grid.link_faults(answer)),
        check("prices", trade.price_faults(answer)),
        check("orders", chain(trade.order_faults(answer), trade.forecast_faults(answer))),
        check("blocks", trade.block_faults(answer)),
        check("demand response", trade.response_faults(answer)),
        check("welfare and payments", trade.money_faults(answer)),
    ]
    if case.scenarios:
        checks.append(check("scenarios", grid.scenario_faults(answer)))
    else:
        checks.append(check("prices along links", grid.spread_faults(answer)))
    if case.reactive:
        checks.append(check("reactive balance", grid.reactive_faults(answer)))
    return report(_CHECKER, checks)
