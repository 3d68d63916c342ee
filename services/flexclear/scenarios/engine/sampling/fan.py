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
    scenarios = [
        Trajectory(
            scenario=n + 1, probability=kept.probabilities[n], values=kept.values[n, at].tolist()
        )
        for n in likeliest
    ]
    return Fan(site=site, levels=LEVELS, quantiles=quantiles.tolist(), scenarios=scenarios)
