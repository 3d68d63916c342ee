"""The spread of a set at one site."""

import numpy as np

from flexclear.contracts.scenarios import Fan, Trajectory
from flexclear.core.errors import Fault, InputError, quote
from flexclear.core.scenario_set import ScenarioSet

LEVELS = [0.05, 0.25, 0.5, 0.75, 0.95]
MOST_DRAWN = 20


def fan_of(kept: ScenarioSet, full: ScenarioSet, site: str | None) -> Fan:
    if (site := site or kept.sites[0]) not in kept.sites:
        raise InputError(Fault(field="site", message=f"the set has no site {quote(site)}"))
    at, weights = kept.sites.index(site), full.probabilities
    quantiles = np.quantile(full.values[:, at], LEVELS, 0, method="inverted_cdf", weights=weights)
    likeliest = np.argsort(-kept.probabilities, kind="stable")[:MOST_DRAWN].tolist()
    chances, days = kept.probabilities, kept.values[:, at]
    scenarios = [
        Trajectory(scenario=row + 1, probability=chances[row], values=days[row].tolist())
        for row in likeliest
    ]
    return Fan(site=site, levels=LEVELS, quantiles=quantiles.tolist(), scenarios=scenarios)
