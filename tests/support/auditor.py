"""What each aggregator of the rehearsed month has earned, from raw meter files and awards.

This follows the manual, in exact fractions, and imports nothing of flexclear. Every order there is
for one resource and one hour, upwards, on a nominated baseline and without a tolerance.
"""

import csv
from collections import defaultdict
from datetime import UTC, date, datetime, timedelta
from fractions import Fraction

BASELINE_MW, PENALTY_PER_MWH = Fraction(3, 2), 100
HOUR, QUARTER = timedelta(hours=1), timedelta(minutes=15)


def exact(number):
    return Fraction(str(number))


def instant(text):
    return datetime.fromisoformat(text).astimezone(UTC)


def cents(amount):
    """Round half a cent away from zero."""
    rounded = Fraction(int(abs(amount) * 100 + Fraction(1, 2)), 100)
    return rounded if amount >= 0 else -rounded


def read_kwh(files):
    """Return the kWh by meter and end of the quarter-hour. A later file replaces an earlier one."""
    return {
        (meter, instant(end)): exact(kwh.replace(",", "."))
        for text in files
        for meter, end, kwh in csv.reader(text.splitlines()[1:], delimiter=";")
    }


def earnings(files, awards):
    kwh, ordered_mw = read_kwh(files), defaultdict(Fraction)
    orders = [
        order | {"start": instant(order["start"]), "mw": exact(order["kw"]) / 1000}
        for order in awards["orders"]
    ]
    for order in orders:
        ordered_mw[order["resources"], order["start"]] += order["mw"]
    earned = defaultdict(Fraction)
    for order in orders:
        meter, start = order["resources"], order["start"]
        quarters = [kwh.get((meter, start + QUARTER * number)) for number in (1, 2, 3, 4)]
        moved_mw = 0 if None in quarters else BASELINE_MW - sum(quarters) / 1000
        own_mw = moved_mw * order["mw"] / ordered_mw[meter, start]
        order["delivered_mw"] = min(max(own_mw, 0), order["mw"])
        earned[order["aggregator_id"]] += order["delivered_mw"] * exact(order["price_per_mwh"])
        earned[order["aggregator_id"]] -= max(order["mw"] - own_mw, 0) * PENALTY_PER_MWH
    for option in awards["options"]:
        place = option["aggregator"], "option", instant(option["start"])
        uses = [
            own for own in orders if (own["aggregator_id"], own["product"], own["start"]) == place
        ]
        earned[option["aggregator"]] += exact(option["fee"]) * delivered_share(uses)
    for contract in awards["contracts"]:
        days = (
            date.fromisoformat(contract["last_day"]) - date.fromisoformat(contract["first_day"])
        ).days + 1
        hours = days * (int(contract["to_time"][:2]) - int(contract["from_time"][:2]))
        fee = hours * exact(contract["mw"]) * exact(contract["availability_price_per_mwh"])
        uses = [order for order in orders if order["resources"] == contract["resources"]]
        earned[contract["aggregator"]] += fee * delivered_share(uses)
    return earned


def delivered_share(orders):
    ordered_mw = sum(order["mw"] for order in orders)
    return sum(order["delivered_mw"] for order in orders) / ordered_mw if orders else 1
