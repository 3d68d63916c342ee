"""The kinds of bid. The rest of the engine loops over them, and never asks which one it has.

Each name in `case.PRODUCTS` is a folder here with three modules, which are loaded by name:

    tables.py    `Tables`, a `ProductTables`: its part of a case folder, and of a replay
    clearing.py  `Clearing`, a `ProductClearing`: its offers in the model, and its awards
    checks.py    `Checks`, a `ProductChecks`: what the verifier holds its awards to

They load apart, so that an API process reads a case without a solver, and so that the verifier
shares no code with the optimiser.
"""

from importlib import import_module
from typing import Any, Literal

from flexclear.flex.engine.case import PRODUCTS


def of_each_product(part: Literal["Tables", "Clearing", "Checks"]) -> list[Any]:
    """Return the class of this name from each product."""
    modules = [import_module(f"{__name__}.{product}.{part.lower()}") for product in PRODUCTS]
    return [getattr(module, part) for module in modules]
