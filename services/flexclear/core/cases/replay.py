"""Whether two runs of one case agree."""

from collections.abc import Iterator, Mapping

Figures = Mapping[str, str | float | None]
"""Two results are compared by these figures. A quantity that is not there is zero."""

_CLOSE = {"MW": 1e-6, "money": 1e-3}


def differences(stored: Figures, replayed: Figures) -> Iterator[str]:
    for name in {**stored, **replayed}:
        old, new = stored.get(name, 0.0), replayed.get(name, 0.0)
        if isinstance(old, float) and isinstance(new, float):
            if abs(old - new) <= _CLOSE["MW" if name.startswith("MW") else "money"]:
                continue
        elif old == new:
            continue
        yield f"{name} was {old} and is now {new}"
