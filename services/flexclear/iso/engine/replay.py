"""What a replay compares."""

from flexclear.contracts.iso.clearing import FullResult
from flexclear.core.cases.replay import Figures


def figures(result: FullResult) -> Figures:
    series = {
        **{f"MW of the unit {own.id}": own.mw for own in result.units},
        **{f"MW of the contract {own.id}": own.mw for own in result.demand_response},
        **{f"the price at bus {own.bus}": own.price_per_mwh for own in result.buses},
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
