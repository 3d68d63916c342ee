"""Assessments whose scenarios scale every load."""

import numpy as np

from flexclear.contracts.flex.risk import SiteLink, Strategy
from flexclear.core.scenario_set import ScenarioSet
from flexclear.flex.engine.assessment import Study
from flexclear.flex.engine.uncertainty import linked
from tests.support.cases import DAY


def factors_on(day, factors, probabilities, element="load"):
    values = np.outer(factors, np.ones(24))[:, None]
    drawn = ScenarioSet(DAY, "factor", ["all"], np.array(probabilities), values)
    return linked(
        day.grid, DAY, drawn, None, [SiteLink(site="all", element=element, values="factor")]
    )


def assessed(day, factors, probabilities):
    return Study(day, factors_on(day, factors, probabilities)).risk(Strategy())
