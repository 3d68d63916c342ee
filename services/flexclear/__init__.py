"""Markets for demand response and grid flexibility, with every result independently verified.

    result = flexclear.clear(flexclear.read_case("examples/flex"))

The names in `__all__` are public, and docs/library.md explains them. Each is imported when it is
first used, so that the command line and the API processes load no numerical engine.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = [
    "Client",
    "EngineError",
    "InputError",
    "assess",
    "clear",
    "find_needs",
    "flex_case",
    "read_case",
    "verify",
    "what_if",
]

if TYPE_CHECKING:
    from flexclear.client import Client
    from flexclear.core.errors import EngineError, InputError
    from flexclear.library.assessment import assess
    from flexclear.library.cases import read_case
    from flexclear.library.clearing import clear
    from flexclear.library.in_memory import flex_case
    from flexclear.library.needs import find_needs
    from flexclear.library.questions import what_if
    from flexclear.library.verification import verify
else:
    _MODULES = {
        "Client": "client",
        "EngineError": "core.errors",
        "InputError": "core.errors",
        "assess": "library.assessment",
        "clear": "library.clearing",
        "find_needs": "library.needs",
        "flex_case": "library.in_memory",
        "read_case": "library.cases",
        "verify": "library.verification",
        "what_if": "library.questions",
    }

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module 'flexclear' has no attribute {name!r}")
        return getattr(import_module(f"flexclear.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
