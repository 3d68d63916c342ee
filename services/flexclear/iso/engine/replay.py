"""What a replay compares."""

from flexclear.contracts.iso.clearing import FullResult
from flexclear.core.cases.replay import Figures


def figures(result: FullResult) -> Figures:
    series = {
        **{f"MW of the unit {unit.id}": unit.mw for unit in result.units},
        **{f"MW of the contract {contract.id}": contract.mw for contract in result.demand_response},
        **{f"the price at bus {bus.bus}": bus.price_per_mwh for bus in result.buses},
    }
    return {
        "input_hash": result.input_hash,
        "cost": result.cost,
        **{
            f"{name} in period {period}": value
            for name, values in series.items()
            for period, value in enumerate(values, start=1)
            if value
        },
    }
