"""The settlement lines of a call, in which the grid's DSO pays an aggregator."""

from collections.abc import Sequence
from decimal import Decimal
from functools import partial

from flexclear.chassis.resources.pools import recalled_pool
from flexclear.chassis.settlement.lines import new_line
from flexclear.chassis.settlement.tables import LineRow
from flexclear.chassis.storage.rows import session_of
from flexclear.contracts.settlement import Product
from flexclear.flex.calls.tables import CallBidRow, CallRow
from flexclear.flex.grids.sites import Site, location, site_key
from flexclear.flex.products.capacity import Claim

PAID_AS: dict[str, Product] = {"day_ahead": "firm", "exercise": "option", "real_time": "real_time"}
"""An activation is settled under this name, by the kind of its call."""


def call_line(
    call: CallRow,
    bid: CallBidRow,
    product: Product,
    claim: Claim,
    amount: Decimal = Decimal(0),
    price_per_mwh: float = 0.0,
    sites: Sequence[Site] | None = None,
) -> LineRow:
    """Return the line for the MW that a bid moves at one place.

    Its meters and terms are those of the call that the bid was posted to, which is an earlier one
    for an option. Any `sites` are measured together. A period may lie in the next day.
    """
    place, grid, session = claim.place, call.grid, session_of(call)
    source = session.get_one(CallRow, bid.call_id)
    locate = partial(location, session, grid.id, version=source.version)
    if bid.pool_id:
        meters = list(recalled_pool(session, bid.pool_id).members)
        several = (
            f"{grid.id}/portfolio/{bid.portfolio}" if bid.portfolio else f"{grid.id}/resources"
        )
        where = several if bid.portfolio or len(meters) > 1 else locate(place.site)
    else:
        at_sites, where = source.meters[place.aggregator], locate(place.site)
        meters = [meter for site in sites or [place.site] for meter in at_sites[site_key(site)]]
    horizon, period = call.horizon.counted_on(place.period)
    return new_line(
        horizon,
        product,
        amount,
        market="flex",
        subject_id=call.id,
        bid=bid.id,
        payer_id=grid.dso_id,
        payee_id=place.aggregator,
        location=where,
        meters=meters,
        pool=sites and [locate(site) for site in sites],
        is_named=bid.pool_id is not None or source.programme_id is not None,
        portfolio=bid.portfolio,
        terms=source.terms,
        period=period,
        direction=place.direction,
        ordered_mw=claim.mw,
        price_per_mwh=price_per_mwh,
    )
