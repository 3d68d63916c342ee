"""The kinds of bid. The rest of the engine loops over them, and never asks which one it has.

Each name in `case.PRODUCTS` is a package here, which defines three classes:

    Tables    in __init__.py   a `ProductTables`: its part of a case folder, and of a replay
    Clearing  in clearing.py   a `ProductClearing`: its offers in the model, and its awards
    Checks    in checks.py     a `ProductChecks`: what the verifier holds its awards to

They are loaded apart, so that an API process handles a case without a solver, and so that the
verifier shares no code with the optimiser.
"""

from importlib import import_module
from typing import Any, Literal

from flexclear.flex.engine.case import PRODUCTS

_MODULES = {"Tables": "", "Clearing": ".clearing", "Checks": ".checks"}


def of_each_product(name: Literal["Tables", "Clearing", "Checks"]) -> list[Any]:
    """Return the class of this name from each product."""
    modules = [import_module(f"{__name__}.{product}{_MODULES[name]}") for product in PRODUCTS]
    return [getattr(module, name) for module in modules]


def all_tables() -> list[Any]:
    """Return the class of each table that a product has in a case folder."""
    return [table for main in of_each_product("Tables") for table in (main, *main.further_tables)]
