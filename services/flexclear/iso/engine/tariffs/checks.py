"""Everything that can be wrong between a study and its case."""

from collections import Counter
from collections.abc import Iterator

from flexclear.contracts.iso.tariffs import Optimisation, Programme, TariffStudy, Terms
from flexclear.core.errors import Fault, quote
from flexclear.iso.engine.case import CommitmentCase
from flexclear.iso.engine.tariffs.clock import Clock

FLAT = Programme(name="flat", kind="flat")
MAX_RESPONSE_SIZE = 20_000_000
"""This limits classes, times buses, times the square of the periods."""

Problem = tuple[str, str]
"""A problem names a field, and says what is wrong in it."""


def programmes_of(study: TariffStudy) -> list[Programme]:
    """Return the study's programmes, with a flat one first."""
    listed = sorted(study.programmes, key=lambda programme: programme.kind != "flat")
    return listed if listed and listed[0].kind == "flat" else [FLAT, *listed]


def agents_of(case: CommitmentCase) -> dict[str, list[int]]:
    """Return the places of each agent's units."""
    agents: dict[str, list[int]] = {}
    for at, unit in enumerate(case.units):
        agents.setdefault(unit.participant or unit.id, []).append(at)
    return agents


def study_faults(study: TariffStudy, case: CommitmentCase) -> Iterator[Fault]:
    clock = Clock(case, study.groups)
    problems = [("groups", problem) for problem in clock.group_problems()]
    problems += _customer_problems(study, case, clock)
    for at, programme in enumerate(study.programmes):
        found = _programme_problems(programme, case, clock)
        problems += [(f"programmes.{at}.{field}", message) for field, message in found]
    for at, request in enumerate(study.optimisations):
        found = _optimisation_problems(request, study, clock)
        problems += [(f"optimisations.{at}.{field}", message) for field, message in found]
    names = Counter(programme.name for programme in programmes_of(study))
    names.update(request.name for request in study.optimisations)
    problems += [
        ("programmes", f"two are named {quote(name)}") for name in names if names[name] > 1
    ]
    problems += [
        ("strategy.agents", f"nobody named {quote(name)} has a unit")
        for name in (study.strategy and study.strategy.agents) or ()
        if name not in agents_of(case)
    ]
    yield from (Fault(field=field, message=message) for field, message in problems)
    if not case.units:
        yield Fault(message="no unit was offered")
    yield from case.size_faults()


def _customer_problems(study: TariffStudy, case: CommitmentCase, clock: Clock) -> Iterator[Problem]:
    shares, size = dict.fromkeys(case.buses, 0.0), 0
    for at, customers in enumerate(study.customers):
        for problem in clock.matrix_problems(customers.elasticity):
            yield f"customers.{at}.elasticity", problem
        for bus in dict.fromkeys(case.buses if customers.buses is None else customers.buses):
            if bus in shares:
                shares[bus], size = shares[bus] + customers.load_share, size + case.periods**2
            else:
                yield f"customers.{at}.buses", f"the case has no bus {bus}"
    if over := [bus for bus, share in shares.items() if share > 1 + 1e-9]:
        where = "" if over[0] is None else f" at bus {over[0]}"
        yield "customers", f"their load shares{where} add up to {shares[over[0]]:g}, above 1"
    if size > MAX_RESPONSE_SIZE:
        yield "customers", f"their buses times the periods squared may be {MAX_RESPONSE_SIZE:,}"


def _term_problems(terms: Terms, clock: Clock) -> Iterator[Problem]:
    yield from (
        ("tariff_per_mwh", problem) for problem in clock.rate_problems(terms.tariff_per_mwh)
    )
    problems = list(clock.rate_problems(terms.incentive_per_mwh))
    if not problems and (clock.by_period(terms.incentive_per_mwh, 0) < 0).any():
        problems.append("should not be below zero")
    yield from (("incentive_per_mwh", problem) for problem in problems)


def _programme_problems(
    programme: Programme, case: CommitmentCase, clock: Clock
) -> Iterator[Problem]:
    yield from _term_problems(programme, clock)
    unseen = set(case.buses)
    for at, local in enumerate(programme.buses):
        yield from ((f"buses.{at}.{field}", text) for field, text in _term_problems(local, clock))
        if local.bus not in unseen:
            yield f"buses.{at}.bus", "is not in the case, or is listed twice"
        unseen.discard(local.bus)
    given = [
        name
        for name in Terms.model_fields
        if any(getattr(terms, name) is not None for terms in (programme, *programme.buses))
    ]
    needed = "incentive_per_mwh" if programme.kind == "emergency" else "tariff_per_mwh"
    if programme.kind == "flat" and given:
        yield given[0], "a flat programme has the base tariff and no incentive"
    elif programme.kind not in ("flat", "real_time") and needed not in given:
        yield needed, f"a value is required for {programme.kind}"


def _optimisation_problems(
    request: Optimisation, study: TariffStudy, clock: Clock
) -> Iterator[Problem]:
    yield from _term_problems(request, clock)
    chosen = "incentive_per_mwh" if request.kind == "emergency" else "tariff_per_mwh"
    if getattr(request, chosen) is not None:
        yield chosen, "is what the optimiser chooses: give min_per_mwh and max_per_mwh"
    yield from (("groups", problem) for problem in clock.name_problems(request.groups))
    if (request.kind in ("critical_peak", "emergency")) != bool(request.groups):
        yield "groups", "are needed for critical_peak and emergency, and for no other kind"
    elif request.groups and not set(request.groups) & set(clock.groups):
        yield "groups", "have none of the case's periods"
    if request.kind == "time_of_use" and not study.groups:
        yield "kind", "time_of_use needs the study's groups"
    for name in ("min_per_mwh", "max_per_mwh"):
        is_whole = name == "max_per_mwh" and request.kind != "emergency"
        for problem in clock.rate_problems(getattr(request, name), is_whole):
            yield name, problem
