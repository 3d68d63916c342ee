"""A grid check from its days and resources to the verified answer."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from flexclear.contracts.flex.grid_check import BrokenLimits, JointLimit
from flexclear.contracts.verification import UNVERIFIED, passed
from flexclear.core.errors import InputError
from flexclear.core.progress import Progress, silent
from flexclear.flex.engine.case import GridDay
from flexclear.flex.engine.grid_check.alone import Alone
from flexclear.flex.engine.grid_check.answer import Answer, Applicant, SiteAnswer, powers_by_site
from flexclear.flex.engine.grid_check.situations import Situations
from flexclear.flex.engine.grid_check.together import Cap, Together
from flexclear.flex.engine.network.network import SIGN
from flexclear.flex.engine.verifier.grid_check import verify_grid_check

MOST_TRIALS = 100_000_000
"""A check has at most so many sites times operating states."""


def check_grid(
    days: Sequence[GridDay],
    applicants: Sequence[Applicant],
    broken_limits: BrokenLimits = "no_worse",
    progress: Progress = silent,
) -> Answer:
    """Judge the resources on the days as scheduled. What the days have committed is left out."""
    bare: dict[str, Any] = {"commitments": [], "portfolios": [], "first_period": 1}
    days = [day.model_copy(update=bare) for day in days]
    answer = _unverified(days, applicants, broken_limits, progress)
    verification = passed(verify_grid_check(days, answer, broken_limits, progress))
    return answer.model_copy(update={"verification": verification})


def _unverified(
    days: Sequence[GridDay],
    applicants: Sequence[Applicant],
    broken_limits: BrokenLimits,
    progress: Progress,
) -> Answer:
    by_site = powers_by_site(applicants)
    keys, powers_mw = list(by_site), list(by_site.values())
    _check_size(days, len(keys))
    progress("power flow", 0.0)
    situations = Situations(days, [buses for buses, _ in keys], broken_limits)
    signs = np.array([SIGN[direction] for _, direction in keys], float)
    alone = Alone(situations, signs, powers_mw, progress)
    site_mw = [np.minimum(*pair).sum() for pair in zip(powers_mw, alone.safe_mw, strict=True)]
    together = {
        direction: Together(situations, np.where(signs == sign, signs * site_mw, 0.0), progress)
        for direction, sign in SIGN.items()
    }
    caps = [together[direction].caps[site] for site, (_, direction) in enumerate(keys)]
    capped, directions = Counter[Cap](), {}
    for cap, (_, direction), powers in zip(caps, keys, powers_mw, strict=True):
        if cap:
            capped[cap] += len(powers)
            directions[cap] = direction
    numbers = {cap: number for number, cap in enumerate(capped)}
    unsolved = {(at.day, at.period) for at in alone.unsolved if at.contingency is None}
    sites = [
        SiteAnswer(
            buses=buses,
            direction=direction,
            safe_by_period=_safe_by_period(alone, site, buses, unsolved),
            safe_mw=alone.safe_mw[site],
            tightest=alone.tightest[site],
            unsafe_mw=alone.unsafe_mw[site] if alone.breaches[site] else None,
            breaches=alone.breaches[site],
            share=cap.share if cap else 1.0,
            joint_limit=numbers[cap] if cap else None,
        )
        for site, ((buses, direction), cap) in enumerate(zip(keys, caps, strict=True))
    ]
    joint_limits = [
        JointLimit(**dict(cap.breach), direction=directions[cap], resources=count, share=cap.share)
        for cap, count in capped.items()
    ]
    return Answer(
        applicants=list(applicants),
        sites=sites,
        joint_limits=joint_limits,
        unsolved=alone.unsolved,
        verification=UNVERIFIED,
    )


def _check_size(days: Sequence[GridDay], site_count: int) -> None:
    states = sum(day.horizon.period_count * (1 + len(day.faults())) for day in days)
    if site_count * states > MOST_TRIALS:
        raise InputError(
            f"{site_count:,} buses and directions in {states:,} periods and contingencies are more "
            f"than {MOST_TRIALS:,} trials: check fewer days or resources at a time"
        )


def _safe_by_period(
    alone: Alone, site: int, buses: Sequence[int | None], unsolved: set[tuple[int, int]]
) -> list[list[Any]]:
    def why_unknown(day: int, period: int) -> str:
        if buses[day] is None:
            return "not_in_grid"
        return "unsolved" if (day, period) in unsolved else "unsupplied"

    return [
        [
            mw if mw >= 0 else why_unknown(day, period)
            for period, mw in enumerate(by_period[1:, site].tolist(), start=1)
        ]
        for day, by_period in enumerate(alone.safe_by_period)
    ]
