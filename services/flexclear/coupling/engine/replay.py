"""What a replay compares."""

from flexclear.contracts.coupling.clearing import FullResult
from flexclear.core.cases.replay import Figures


def figures(result: FullResult) -> Figures:
    return {
        "input_hash": result.input_hash,
        "welfare": result.welfare,
        **{
            f"the price of {own.zone} in period {own.period}": own.price_per_mwh
            for own in result.prices
            if own.price_per_mwh is not None
        },
        **{f"MW of the order {own.order}": own.mw for own in result.fills if own.mw},
        **{f"MW of the offer {o.offer}": o.inside_mw + o.outside_mw for o in result.response_fills},
    }
