"""The kinds of resource that the register knows."""

from typing import Literal

Technology = Literal[
    "battery", "heat_pump", "ev_charger", "water_heater", "cooling", "industrial_load",
    "solar", "wind", "hydro", "chp", "generator", "other",
]  # fmt: skip
