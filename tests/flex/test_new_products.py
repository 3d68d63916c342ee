"""What the service does for a product whose bids are unlike blocks."""

from flexclear.chassis.markets.bid_kinds import BidKind


def test_the_routes_of_a_kind_of_bid_have_its_english_plural():
    kinds = [BidKind(None, noun, None, None, 1, None) for noun in ("bid", "battery", "day")]
    assert [kind.plural for kind in kinds] == ["bids", "batteries", "days"]
