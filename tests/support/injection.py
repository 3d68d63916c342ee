"""Injecting a fault into an engine or a result, and finding the checks that it fails."""

import re

import pytest

from flexclear.core.errors import EngineError


def distort(monkeypatch, holder, name, change):
    """Pass whatever a function or method returns through `change`."""
    honest = getattr(holder, name)
    monkeypatch.setattr(holder, name, lambda *terms, **named: change(honest(*terms, **named)))


def forbid(monkeypatch, holder, *names):
    def refuse(*_):
        raise AssertionError(f"the verifier read its case through {holder.__name__}")

    for name in names:
        is_property = isinstance(vars(holder).get(name), property)
        monkeypatch.setattr(holder, name, property(refuse) if is_property else refuse)


def held_back(check, detail=""):
    """Expect that nothing is published, and that this check is among the reasons."""
    reason = rf"(published \(|; ){re.escape(check)}: .*{re.escape(detail)}"
    return pytest.raises(EngineError, match=reason)


def failed(verification):
    names = {check.name for check in verification.checks if not check.passed}
    assert verification.passed == (not names) == bool(verification.proven)
    return names


def plus(amount):
    return lambda value: value + amount


def becomes(value):
    return lambda _: value


def without_first(rows):
    return rows[1:]


def with_first_twice(rows):
    return [rows[0], *rows]
