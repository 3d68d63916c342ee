"""A change measures the lines that it can alter, all of them and no others."""

import random

import pytest

from flexclear.chassis.settlement.lines import cancel_lines
from flexclear.chassis.settlement.outcomes import Changes, book, measure
from flexclear.chassis.settlement.reach import with_their_neighbours
from flexclear.chassis.settlement.reckonings import Reckoner
from tests.support.cases import DAY
from tests.support.metered import DSO, QUARTERS, days_before

SEEDS = 10
METHODS = [
    {"baseline": "history", "baseline_days": 2},
    {"baseline": "x_of_y", "baseline_days": 1, "candidate_days": 2},
    {"baseline": "before_after"},
    {"baseline": "either", "baseline_days": 1, "nomination_margin": 0.1},
    {"baseline": "zero"},
]
METERS = ["store", "pump", "mill"]


def test_a_reading_measures_only_the_lines_of_its_place_and_time(metered):
    terms = {"terms": {"baseline": "nominated"}}
    lines = [
        metered.award(1, 50, **terms),
        metered.award(1, 50, period=20, **terms),
        metered.award(1, 50, location="south", meters=["mill"], **terms),
        metered.award(1, 50, horizon=days_before(-1), **terms),
        metered.award(1, 50, horizon=days_before(-2), terms={"baseline": "history"}),
    ]

    def measured_by(post):
        before = [line.revision for line in lines]
        post()
        return [at for at, line in enumerate(lines) if line.revision > before[at]]

    assert measured_by(lambda: metered.read({19: 1})) == [0, 4]
    assert measured_by(lambda: metered.read({19: 1})) == []
    assert measured_by(lambda: metered.read({3: 1})) == []


@pytest.mark.parametrize("seed", range(SEEDS))
def test_after_any_sequence_of_changes_measuring_everything_again_changes_nothing(metered, seed):
    draw, lines = random.Random(seed), []
    for meter in METERS:
        metered.register(meter, 1)
        metered.nominate(dict.fromkeys(range(17, 22), 5), meter)
        for back in range(1, 9):
            day = {period: draw.uniform(1, 3) for period in range(12, 24)}
            metered.read(day, meter, days_before(back), DSO)
    for _ in range(60):
        horizon = days_before(draw.choice([0, 0, 0, 1, 2]), draw.choice([DAY, QUARTERS]))
        per_hour = 60 // horizon.period_minutes
        if (step := draw.random()) < 0.3:
            order = {"meters": draw.sample(METERS, draw.randint(1, 2)), "is_named": seed % 2 == 0}
            order |= {"product": draw.choice(["firm", "firm", "payback"])}
            order |= {"direction": draw.choice(["up", "up", "down"]), "terms": draw.choice(METHODS)}
            order |= {"subject_id": f"call for {horizon.day}"}
            period = draw.randint(17 * per_hour + 1, 20 * per_hour)
            lines.append(metered.award(draw.uniform(1, 4), 50, period, horizon=horizon, **order))
        elif step < 0.35 and lines:
            cancel_lines(metered.session, [lines.pop(draw.randrange(len(lines)))])
        else:
            periods = draw.sample(
                range(13 * per_hour, 23 * per_hour), draw.choice([1, 9 * per_hour])
            )
            metered.read(
                {at: draw.uniform(0, 4) for at in periods}, draw.choice(METERS), horizon, DSO
            )
        before = [(line.status, line.reckoning, line.payment) for line in lines]
        metered.measure_all_again()
        assert [(line.status, line.reckoning, line.payment) for line in lines] == before
    assert any(line.status == "settled" and line.reckoning for line in lines)


def test_a_job_does_not_overwrite_a_line_that_a_later_reading_has_settled(metered):
    metered.nominate({19: 2})
    line = metered.award(1, 50)
    metered.read({19: 1.5})
    [reached] = with_their_neighbours(metered.session, "aggregator", {line.id}, {"north"}, DAY.day)
    stale = measure(metered.session, reached)
    metered.read({19: 1})
    overtaken = book(metered.session, stale, Changes(), Reckoner())
    assert ([order.id for order in overtaken], line.payment) == ([line.id], 50)
