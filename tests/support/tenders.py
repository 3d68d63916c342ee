"""Small tenders whose answers can be worked out by hand. A window has 40 hours by default."""

from flexclear.contracts.flex.tender_clearing import TenderBid, TenderWindow
from flexclear.core.grid.reader import read_grid
from flexclear.flex.engine.tenders.case import TenderCase, WorstState
from tests.support.cases import TWO_FEEDERS

FOUR_WEEKS = {"first_day": "2027-01-04", "last_day": "2027-01-29", "weekdays": "mon-fri"}
EVENINGS = {"direction": "up", "from_time": "17:00", "to_time": "19:00"} | FOUR_WEEKS


def window(mw=1, name="w", **terms):
    """Without levels, all its MW are expected to be used for 10 hours."""
    use = {} if "levels" in terms else {"expected_hours": 10}
    return TenderWindow(id=name, quantity_mw=mw, **EVENINGS | use | terms)


def bid(name, mw, availability, use, bus=3, window="w", **terms):
    prices = {"availability_price_per_mwh": availability, "use_price_per_mwh": use}
    return TenderBid(
        id=name, aggregator="agg", bus=bus, window=window, quantity_mw=mw, **prices, **terms
    )


def state(mw_by_load, name="peak", window="w", **terms):
    powers = {"index": [*mw_by_load], "p_mw": [*mw_by_load.values()]}
    return WorstState(id=name, window=window, element=["load"] * len(mw_by_load), **powers, **terms)


def tender(bids, windows=None, states=None, grid=TWO_FEEDERS, **fields):
    """By default the line to buses 2 and 3 carries 11 MW, which is 1 MW too much."""
    return TenderCase(
        timezone="Europe/Berlin",
        grid=read_grid(grid).grid,
        windows=windows or [window()],
        states=[state({1: 11})] if states is None else states,
        bids=bids,
        **fields,
    )


def won(result):
    return {award.bid: award.mw for award in result.awards if award.mw}


def reasons(result):
    return {award.bid: award.reason for award in result.awards if award.reason}
