"""Assessing the risk of congestion in a flex case."""

from collections.abc import Callable
from os import PathLike
from pathlib import Path

import numpy as np

from flexclear.contracts.flex.risk import ForecastErrors, Strategy
from flexclear.core.errors import InputError, validated
from flexclear.core.progress import Progress
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.engine.folder import read_day
from flexclear.flex.engine.uncertainty import forecast_errors, linked
from flexclear.library.cases import (
    AnyPath,
    Case,
    as_case,
    as_progress,
    engine,
    given,
    python_warning,
)
from flexclear.library.flex import Assessment


def assess(
    case: "Case | AnyPath",
    *,
    scenarios: int | None = None,
    seed: int | None = None,
    mape: float | None = None,
    generation_mape: float | None = None,
    thresholds: tuple[float, float] = (0.4, 0.9),
    progress: Progress | None = None,
    warn: Callable[[str], None] = python_warning,
) -> Assessment:
    """Find each period's probability of congestion, and what to buy for it.

    The case's own scenarios are used, unless an argument says how to draw others. By default those
    are 1,000 with seed 0, and a MAPE of 0.05 for the load and of 0 for static generation. The
    `thresholds` part unlikely, unsure and sure congestion. A case at a path needs no bids.
    """
    if np.shape(thresholds) != (2,):
        raise InputError("thresholds should be two probabilities, such as (0.4, 0.9)")
    drawing = given(scenarios=scenarios, seed=seed, mape=mape, generation_mape=generation_mape)
    errors, (low, high) = validated(ForecastErrors, drawing), thresholds
    strategy = validated(Strategy, {"min_probability": low, "max_probability": high})
    if isinstance(case, str | PathLike):
        day, uncertainty = read_day(Path(case).expanduser(), warn)
    elif isinstance(case := as_case(case), FlexCase):
        day, uncertainty = case, case.uncertainty
    else:
        raise InputError(f"only a flex case can be assessed, and this one is for {case.market}")

    from flexclear.scenarios.engine.sampling.draws import draw_set  # bad input should not wait
    from flexclear.scenarios.engine.sampling.laws import site_laws

    if is_drawn := uncertainty is None or bool(drawing):
        request, links = forecast_errors(day.horizon, errors)
        drawn = draw_set(request, site_laws(request, {}))
        uncertainty = linked(day.grid, day.horizon, drawn, None, links)
    risk = (
        engine("flex", "assessment").Study(day, uncertainty, as_progress(progress)).risk(strategy)
    )
    assessment = Assessment.of(risk, day)
    assessment._strategy, assessment._errors = strategy, errors if is_drawn else None
    return assessment
