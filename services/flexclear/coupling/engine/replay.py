"""What a replay compares."""

from flexclear.contracts.coupling.clearing import FullResult
from flexclear.core.cases.replay import Figures


def figures(result: FullResult) -> Figures:
    return {
        "input_hash": result.input_hash,
        "welfare": result.welfare,
        **{
            f"the price of {cell.zone} in period {cell.period}": cell.price_per_mwh
            for cell in result.prices
            if cell.price_per_mwh is not None
        },
        **{f"MW of the order {fill.order}": fill.mw for fill in result.fills if fill.mw},
        **{
            f"MW of the offer {fill.offer}": fill.inside_mw + fill.outside_mw
            for fill in result.response_fills
        },
    }
