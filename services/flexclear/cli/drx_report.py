"""An auction's result, for a person."""

from flexclear.cli.output import print_some, print_table, say
from flexclear.contracts.drx.clearing import FullResult, PeriodResult
from flexclear.core.time import Horizon


def print_result(result: FullResult, horizon: Horizon) -> None:
    mwh = sum(period.volume_mw for period in result.periods) * horizon.period_hours
    fills = [fill for fill in result.fills if fill.mw]
    say(
        f"Cleared: {mwh:,.3f} MWh from {len(fills):,} of {len(result.fills):,} orders, "
        f"with a welfare of {result.welfare:,.2f}",
        "bold",
    )
    columns = [">Period", "Start", ">Price", ">MW", ">Buyers' surplus", ">Sellers' surplus"]
    if any(period.operator_mw or period.unmet_mw for period in result.periods):
        columns += [">Operator MW", ">Unmet MW"]
    priced = [period for period in result.periods if period.price_per_mwh is not None]
    print_table("Periods", columns, (_row(period, horizon)[: len(columns)] for period in priced))
    blocks = [
        (
            block.participant,
            block.block,
            "accepted" if block.accepted else "rejected",
            None if block.surplus is None else f"{block.surplus:,.2f}",
            "in the money" if block.paradoxically_rejected else None,
        )
        for block in result.blocks
    ]
    columns = ["Participant", "Block", "Result", ">Surplus at the prices", "Note"]
    print_some("Blocks", columns, blocks)
    print_some("Fills", ["Order", ">MW"], [(fill.order, f"{fill.mw:,.3f}") for fill in fills])
    owed = [(paid.participant or "(operator)", f"{paid.amount:,.2f}") for paid in result.payments]
    print_some("Payments", ["Participant", ">Is owed"], owed if fills else [])
    say()
    if not result.solver.converged:
        say("The search for blocks reached its limit before the gap that was asked for.")
    say(f"Verified order by order. Gap {result.solver.gap:.4%}, input {result.input_hash[:12]}")


def _row(period: PeriodResult, horizon: Horizon) -> list[object]:
    return [
        period.period,
        horizon.local_time(period.period),
        f"{period.price_per_mwh:,.2f}",
        f"{period.volume_mw:,.3f}",
        f"{period.buyer_surplus:,.2f}",
        f"{period.seller_surplus:,.2f}",
        f"{period.operator_mw:,.3f}",
        f"{period.unmet_mw:,.3f}",
    ]
