"""The rows for each resource, made from what the engine has found for its bus."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from flexclear.contracts.flex.grid_check import (
    Breach,
    CheckedDay,
    DayPeriods,
    ResourceFinding,
    SuggestedDecision,
    Verdict,
)
from flexclear.contracts.resources import Way
from flexclear.flex.engine.grid_check.answer import Answer, Applicant, SiteAnswer, SiteKey
from flexclear.flex.grid_checks import sentences


class LimitsMw(NamedTuple):
    power: float
    alone: float
    joint: float


class Findings:
    def __init__(self, answer: Answer, days: Sequence[CheckedDay]) -> None:
        self.applicants, self._joint_limits = answer.applicants, answer.joint_limits
        self._dates = [day.horizon.day for day in days]
        self._sites = {(site.buses, site.direction): site for site in answer.sites}
        self._gaps: dict[SiteKey, dict[Verdict, list[DayPeriods]]] = {}

    def cells(self) -> list[tuple[Applicant, Way]]:
        return [(applicant, way) for applicant in self.applicants for way in applicant.powers_mw]

    def is_judged(self, applicant: Applicant) -> bool:
        return all(self._sites[applicant.buses, way].tightest for way in applicant.powers_mw)

    def limits_mw(self, applicant: Applicant) -> dict[Way, LimitsMw]:
        return {
            way: LimitsMw(mw, site.alone_mw(mw), site.joint_mw(mw))
            for way, mw in applicant.powers_mw.items()
            for site in [self._sites[applicant.buses, way]]
        }

    def row(self, applicant: Applicant, direction: Way) -> ResourceFinding:
        site, mw = self._sites[applicant.buses, direction], self.limits_mw(applicant)[direction]
        gaps, breach, unsafe = self._gaps_of(site), Breach(), []
        verdict: Verdict = "safe"
        if site.tightest is None:
            verdict, said = list(gaps)[-1], []
        elif mw.alone < mw.power:
            verdict, unsafe = "limited", list(self._unsafe_periods(site, mw.power))
            _, breach = site.breaches[bisect_left(site.breaches, mw.power, key=lambda at: at[0])]
            said = [sentences.limited(breach, unsafe, mw.alone)]
        else:
            said = [sentences.SAFE]
        if site.joint_limit is not None and mw.joint < mw.alone:
            said.append(sentences.joint(self._joint_limits[site.joint_limit], mw.joint))
        said += [sentences.not_judged(why, periods) for why, periods in gaps.items()]
        return ResourceFinding(
            resource_id=applicant.id,
            name=applicant.name,
            connection=applicant.connection,
            direction=direction,
            power_mw=mw.power,
            verdict=verdict,
            safe_mw=mw.alone,
            joint_mw=mw.joint,
            explanation=" ".join(said),
            unsafe_periods=unsafe,
            **vars(breach),
        )

    def decision(self, applicant: Applicant, is_joint: bool) -> SuggestedDecision:
        """Both limits are always stated, so that power which is added later is not approved."""
        limits = self.limits_mw(applicant)
        approved = {way: mw.joint if is_joint else mw.alone for way, mw in limits.items()}
        lowered = {way: mw for way, mw in approved.items() if mw < limits[way].power}
        is_shared = any(mw < limits[way].alone for way, mw in approved.items())
        return SuggestedDecision(
            resource=applicant.id,
            decision="approve",
            up_limit_mw=approved.get("up", 0.0),
            down_limit_mw=approved.get("down", 0.0),
            reason=sentences.reason(lowered, is_shared) if lowered else None,
        )

    def _unsafe_periods(self, site: SiteAnswer, power_mw: float) -> Iterator[DayPeriods]:
        for day, by_period in zip(self._dates, site.safe_by_period, strict=True):
            known = enumerate(by_period, start=1)
            if periods := [at for at, mw in known if not isinstance(mw, str) and mw < power_mw]:
                yield DayPeriods(day=day, periods=periods)

    def _gaps_of(self, site: SiteAnswer) -> dict[Verdict, list[DayPeriods]]:
        """Return the periods that were not judged, by their reason."""
        if (key := (site.buses, site.direction)) not in self._gaps:
            gaps = self._gaps.setdefault(key, {})
            for why in sentences.WHY_NOT_JUDGED:
                for day, by_period in zip(self._dates, site.safe_by_period, strict=True):
                    if periods := [at for at, mw in enumerate(by_period, start=1) if mw == why]:
                        gaps.setdefault(why, []).append(DayPeriods(day=day, periods=periods))
        return self._gaps[key]
