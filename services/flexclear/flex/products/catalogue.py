"""The products that the flex service offers."""

from collections.abc import Iterator

from sqlalchemy.orm import Session

from flexclear.flex.calls.tables import CallRow
from flexclear.flex.products.blocks.product import Blocks
from flexclear.flex.products.capacity import Claim, Selection
from flexclear.flex.products.interface import Product
from flexclear.flex.products.options import Options
from flexclear.flex.products.profiles.product import Profiles

PRODUCTS: tuple[Product, ...] = (Blocks(), Options(), Profiles())


def claims_of(session: Session, call: CallRow, only: Selection) -> Iterator[Claim]:
    """Yield the capacity that a call holds: that of its bids, or once published, of its awards."""
    for product in PRODUCTS:
        claims = product.awarded_claims if call.status == "published" else product.bid_claims
        yield from claims(session, call, only)
