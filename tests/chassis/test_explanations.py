"""A line tells all that is needed to check its amount."""

import random
import re
from datetime import UTC, datetime
from fractions import Fraction

import pytest

from flexclear.chassis.resources.tables import ResourceRow
from flexclear.chassis.settlement.line_views import measured_resources
from flexclear.chassis.settlement.lines import cancel_lines
from flexclear.chassis.storage import clock
from flexclear.core.time import Horizon
from tests.support import metered as support
from tests.support.metered import days_before

STEEP = [{"delivered": at, "paid": paid} for at, paid in ((0, 0), (0.5, 0), (0.9, 0.8), (1, 1))]


def plain(text):
    return text.replace("\N{MULTIPLICATION SIGN}", "x").replace("\N{MINUS SIGN}", "-")


def worked_out(calculation):
    """Do a line's sum as a person with a calculator would, and return both of its sides."""
    left, right = plain(calculation).split(" = ")
    products = []
    for summand in left.split(" - "):
        products.append(Fraction(1))
        for factor in summand.split(" x "):
            products[-1] *= Fraction(re.match(r"-?[\d.]+", factor)[0])
    return products[0] - sum(products[1:]), Fraction(right)


def test_a_short_delivery_is_told_from_its_order_to_its_amount(metered):
    for back, mw in {0: 9, 1: 10.5, 2: 9.5}.items():
        metered.read({19: mw}, horizon=days_before(back), sender=support.DSO)
    terms = {"baseline_days": 2, "tolerance": 0.05, "penalty_per_mwh": 11}
    view = metered.view(metered.award(2, 7, terms=terms, location="grid_1/connection/Quay 1"))
    assert plain(view.explanation) == (
        "A firm order of 2 MW up at 7 per MWh, from store at connection Quay 1, on 2037-01-14 from "
        "18:00 to 19:00 CET. store has a reading of 9 MW and a baseline of 10 MW, the mean of "
        "earlier days (2037-01-12, 2037-01-13). 1 MW were delivered. The shortfall of 1 MW is "
        "beyond the tolerance of 5 %, and has a penalty of 11 per MWh. The amount is "
        "1 MW x 1 h x 7 per MWh - 1 MW x 1 h x 11 per MWh of penalty = -4."
    )
    assert (view.start, view.amount) == (datetime(2037, 1, 14, 17, tzinfo=UTC), -4)
    assert (view.tolerance, view.penalty_per_mwh, view.baseline_method) == (0.05, 11, "history")


def test_the_two_hours_that_share_a_name_in_autumn_are_told_apart(metered):
    sunday = Horizon(day="2037-10-25", timezone="Europe/Berlin")
    assert [metered.view(metered.award(1, 1, at, horizon=sunday)).local_time for at in (3, 4)] == [
        "2037-10-25 from 02:00 CEST to 02:00 CET",
        "2037-10-25 from 02:00 to 03:00 CET",
    ]


def test_a_large_pool_is_summed_up_and_lists_its_resources_apart(metered, monkeypatch):
    names = [f"pump {number}" for number in range(7)]
    resources = [support.RESOURCES[0]._replace(id=name, name=name) for name in names]
    monkeypatch.setattr(support, "RESOURCES", resources)
    for name in names[:6]:
        metered.nominate({19: 1}, name)
        metered.read({19: 0.5}, name)
    with clock.showing(days_before(-5).start):
        line = metered.award(7, 10, meters=names, terms={"reading_deadline_days": 1})
    view = metered.view(line)
    assert view.resources == "pump 0, pump 1, pump 2, pump 3, pump 4 and 2 more"
    assert "Without a reading by the deadline, and so without any delivery: 1." in view.explanation
    parts = measured_resources(metered.session, line)
    assert [(part.metered_mw, part.missing) for part in parts[5:]] == [
        (0.5, None),
        (None, "reading"),
    ]


@pytest.mark.parametrize("seed", range(12))
def test_the_sum_on_every_kind_of_line_gives_its_amount(metered, seed):
    draw = random.Random(seed)
    terms = {"tolerance": draw.choice([0, 0.1]), "penalty_per_mwh": draw.choice([0, 33.3])}
    terms["payment_curve"] = draw.choice([None, STEEP])
    alike = {"terms": terms, "is_named": True, "promise": "option"}
    metered.nominate({19: 5, 20: 5})
    lines = [
        metered.award(2, 12.5, product="reservation_fee", **alike),
        metered.award(1.7, draw.uniform(-20, 90), product="option", bid="a", **alike),
        metered.award(0.3, 70, bid="b", **alike),
        metered.award(draw.uniform(0, 3), 0, product="payback", direction="down", bid="b", **alike),
        metered.award(1, 70, period=20, **alike),
        metered.award(1, 70, period=21, **alike),
    ]
    metered.read({19: draw.uniform(3, 8), 20: 4.5})
    cancel_lines(metered.session, [lines[4]])
    for line in lines:
        left, right = worked_out(metered.view(line).calculation)
        assert right == Fraction(line.payment - line.penalty)
        assert float(left) == pytest.approx(float(right), abs=2e-6)


def test_an_open_line_names_the_resource_that_it_waits_for(metered):
    metered.session.add(ResourceRow(id="store", name="Cold store", aggregator_id="aggregator"))
    assert "It waits for a reading of Cold store." in metered.view(metered.award(1, 5)).explanation
