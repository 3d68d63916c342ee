"""Tables 5 to 7 of Esmat, Usaola and Moreno (2018), on a feeder overloaded by what they buy."""

import pytest

from flexclear.flex.engine.clearing import clear
from tests.support.cases import block, case, matpower

HOURS = (19, 20, 21, 22)
NEED_MW = (0.534, 0.391, 0.269, 0.393)
# Bus, MW by hour, EUR/MWh by hour, and the payback's factor and window.
BLOCKS = [
    (1, (0.123, 0.125, 0.120, 0.125), (76.82, 80.78, 83.00, 79.98), (0.85, 1, 24)),
    (2, (0.036, 0.038, 0.036, 0.039), (73.80, 77.60, 79.74, 76.84), (0.80, 13, 24)),
    (2, (0.051, 0.054, 0.052, 0.056), (76.06, 79.98, 82.19, 79.20), (0.95, 1, 16)),
    (2, (0.015, 0.016, 0.016, 0.017), (77.57, 81.57, 83.82, 80.77), (0.70, 17, 24)),
    (3, (0.022, 0.023, 0.022, 0.024), (72.29, 76.02, 78.11, 75.27), (0.82, 12, 20)),
    (3, (0.065, 0.069, 0.067, 0.072), (76.06, 79.98, 82.19, 79.20), (0.95, 6, 16)),
    (4, (0.030, 0.027, 0.026, 0.027), (72.29, 76.02, 78.11, 75.27), (0.90, 8, 13)),
    (4, (0.050, 0.045, 0.044, 0.045), (73.80, 77.60, 79.74, 76.84), (0.95, 9, 18)),
    (4, (0.020, 0.018, 0.018, 0.018), (78.33, 82.36, 84.63, 81.55), (0.80, 1, 24)),
    (5, (0.066, 0.060, 0.058, 0.059), (76.82, 80.78, 83.00, 79.98), (0.88, 1, 24)),
    (5, (0.054, 0.049, 0.047, 0.049), (77.57, 81.57, 83.82, 80.77), (0.92, 12, 16)),
    (6, (0.035, 0.032, 0.031, 0.032), (76.06, 79.98, 82.19, 79.20), (0.94, 1, 24)),
    (6, (0.065, 0.059, 0.057, 0.059), (76.82, 80.78, 83.00, 79.98), (1.00, 1, 24)),
]


def test_the_firm_purchase_costs_123_89_euros():
    feeder = matpower([1.5] * 6, [(1, 2, 10), *((bus, bus + 1, 99) for bus in range(2, 7))])
    blocks = [
        block(f"{number}-{hour}", mw, price, period=hour, bus=bus + 1, payback=payback)
        for number, (bus, quantities, prices, payback) in enumerate(BLOCKS)
        for hour, mw, price in zip(HOURS, quantities, prices, strict=True)
    ]
    schedule = {hour: 10 - 5 * 1.5 + need for hour, need in zip(HOURS, NEED_MW, strict=True)}
    result = clear(case(schedule, blocks, feeder))
    assert result.status == "cleared"
    assert float(result.cost) == pytest.approx(123.89, abs=0.005)
