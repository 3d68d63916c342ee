"""The settlement lines of a call, in which the grid's DSO pays an aggregator."""

from collections.abc import Sequence
from decimal import Decimal
from functools import partial

from flexclear.chassis.settlement.lines import new_line
from flexclear.chassis.settlement.tables import LineRow
from flexclear.chassis.storage.rows import session_of
from flexclear.contracts.settlement import Product
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.grids.sites import Site, location, site_key
from flexclear.flex.products.capacity import Claim

PAID_AS: dict[str, Product] = {"day_ahead": "firm", "exercise": "option", "real_time": "real_time"}
"""An activation is settled under this name, by the kind of its call."""


def call_line(
    call: CallRow,
    bid: str,
    product: Product,
    claim: Claim,
    amount: Decimal = Decimal(0),
    price_per_mwh: float = 0.0,
    bid_in: CallRow | None = None,
    pool: Sequence[Site] | None = None,
) -> LineRow:
    """Return the line for the MW that a bid moves at one place.

    Its meters and terms are those of the call that the bid was posted to, which is `bid_in` for an
    option. The sites of a `pool` are measured together.
    """
    place, grid, source = claim.place, call.grid, bid_in or call
    measured = [] if product == "forwarded" else pool or [place.site]
    locate = partial(location, session_of(call), grid.id, version=source.version)
    return new_line(
        call.schedule.horizon,
        product,
        amount,
        market="flex",
        subject_id=call.id,
        bid=bid,
        payer_id=grid.dso_id,
        payee_id=place.aggregator,
        location=locate(place.site),
        meters=[
            meter for site in measured for meter in source.meters[place.aggregator][site_key(site)]
        ],
        pool=pool and [locate(site) for site in pool],
        terms=source.terms,
        period=place.period,
        direction=place.direction,
        ordered_mw=claim.mw,
        price_per_mwh=price_per_mwh,
    )
