"""What the service does for a product whose bids are unlike blocks."""

from flexclear.chassis.markets.bid_kinds import BidKind
from flexclear.flex.products.capacity import Capacity, Claim, Place


def test_a_bid_for_the_whole_day_gets_one_fault_for_each_direction_in_its_own_column():
    capacity = Capacity(approved={("agg", 3, "up"): 1.0})
    places = [Place("agg", 3, period, way) for period in range(1, 25) for way in ("up", "down")]
    faults = capacity.faults([Claim(place, 2.0, row=7) for place in places], "power_mw")
    assert [(fault.row, fault.column) for fault in faults] == [(7, "power_mw"), (7, "bus")]


def test_the_routes_of_a_kind_of_bid_have_its_english_plural():
    kinds = [BidKind(None, noun, None, None, 1, None) for noun in ("bid", "battery", "day")]
    assert [kind.plural for kind in kinds] == ["bids", "batteries", "days"]
