"""The tables of Esmat, Usaola and Moreno, Energies 11 (2018) 2078. A block is (bus, number)."""

from flexclear.contracts.flex.clearing import Block

FIRM_NEED_MW = {19: 0.534, 20: 0.391, 21: 0.269, 22: 0.393}
OPTION_NEED_MW = {13: 0.220, 14: 0.152}
OPTION_PROBABILITY = {13: 0.702, 14: 0.492}
REAL_TIME_NEED_MW = {12: 0.475}
ADJUSTMENT_PRICE_PER_MWH = 54.8
"""The hourly prices are not printed. At this mean, the 2.434 MWh resold bring the 133.40 EUR."""

# Tables 5 and 6: MW and EUR/MWh in hours 19 to 22, and the payback's factor and window.
_FIRM = {
    (1, 1): ((0.123, 0.125, 0.120, 0.125), (76.82, 80.78, 83.00, 79.98), (0.85, 1, 24)),
    (2, 1): ((0.036, 0.038, 0.036, 0.039), (73.80, 77.60, 79.74, 76.84), (0.80, 13, 24)),
    (2, 2): ((0.051, 0.054, 0.052, 0.056), (76.06, 79.98, 82.19, 79.20), (0.95, 1, 16)),
    (2, 3): ((0.015, 0.016, 0.016, 0.017), (77.57, 81.57, 83.82, 80.77), (0.70, 17, 24)),
    (3, 1): ((0.022, 0.023, 0.022, 0.024), (72.29, 76.02, 78.11, 75.27), (0.82, 12, 20)),
    (3, 2): ((0.065, 0.069, 0.067, 0.072), (76.06, 79.98, 82.19, 79.20), (0.95, 6, 16)),
    (4, 1): ((0.030, 0.027, 0.026, 0.027), (72.29, 76.02, 78.11, 75.27), (0.90, 8, 13)),
    (4, 2): ((0.050, 0.045, 0.044, 0.045), (73.80, 77.60, 79.74, 76.84), (0.95, 9, 18)),
    (4, 3): ((0.020, 0.018, 0.018, 0.018), (78.33, 82.36, 84.63, 81.55), (0.80, 1, 24)),
    (5, 1): ((0.066, 0.060, 0.058, 0.059), (76.82, 80.78, 83.00, 79.98), (0.88, 1, 24)),
    (5, 2): ((0.054, 0.049, 0.047, 0.049), (77.57, 81.57, 83.82, 80.77), (0.92, 12, 16)),
    (6, 1): ((0.035, 0.032, 0.031, 0.032), (76.06, 79.98, 82.19, 79.20), (0.94, 1, 24)),
    (6, 2): ((0.065, 0.059, 0.057, 0.059), (76.82, 80.78, 83.00, 79.98), (1.00, 1, 24)),
}
# Table 8: MW, EUR/MWh and the fee in hours 13 and 14. Then Table 9's MW, within those offers.
_OPTIONS = {
    (2, 1): ((0.046, 0.046), (85.22, 89.40), (0.78, 0.82), (0.046, 0.046)),
    (2, 2): ((0.053, 0.052), (85.50, 89.68), (0.90, 0.94), (0.053, 0.052)),
    (2, 3): ((0.020, 0.020), (85.68, 89.87), (0.34, 0.35), (0.020, 0.020)),
    (4, 1): ((0.035, 0.034), (85.04, 89.21), (0.59, 0.60), (0.035, 0.034)),
    (4, 2): ((0.042, 0.041), (85.22, 89.40), (0.72, 0.73), (0.042, 0)),
    (4, 3): ((0.037, 0.036), (85.77, 89.97), (0.64, 0.65), (0, 0)),
    (6, 1): ((0.041, 0.039), (85.50, 89.68), (0.69, 0.71), (0.024, 0)),
    (6, 2): ((0.060, 0.058), (85.59, 89.78), (1.02, 1.04), (0, 0)),
}
# Tables 10 and 11: MW and EUR/MWh in hour 12. Payback is as before, from hour 10 at the soonest.
_REAL_TIME = {
    (1, 1): (0.081, 108.61),
    (2, 1): (0.052, 106.89),
    (2, 2): (0.074, 108.18),
    (2, 3): (0.022, 109.04),
    (3, 1): (0.028, 106.03),
    (3, 2): (0.085, 108.18),
    (4, 1): (0.031, 106.03),
    (4, 2): (0.052, 106.89),
    (4, 3): (0.021, 109.46),
    (5, 1): (0.051, 108.61),
    (5, 2): (0.042, 109.04),
    (6, 1): (0.024, 108.18),
    (6, 2): (0.045, 108.61),
}
# Table 14: MW bought at buses 1 to 6, by the percentage of load that is flexible.
PENETRATION_MW = {
    10: (0.123, 0.362, 0.365, 0.295, 0.165, 0.279),
    20: (0, 0.519, 0.270, 0.590, 0, 0.209),
    30: (0, 0.450, 0.274, 0.759, 0, 0.105),
    40: (0, 0.391, 0.365, 0.832, 0, 0),
    50: (0, 0.482, 0.457, 0.650, 0, 0),
}


def block(key: tuple[int, int], hour: int, mw: float, price: float, **terms: float) -> Block:
    return Block(
        id=f"{key[0]},{key[1]} at {hour}",
        aggregator=f"bus {key[0]}",
        bus=key[0],
        period=hour,
        direction="up",
        quantity_mw=mw,
        price_per_mwh=price,
        **terms,
    )


def firm_blocks() -> list[Block]:
    return [
        block(key, hour, mw, price, **_payback(key))
        for key, (quantities, prices, _) in _FIRM.items()
        for hour, mw, price in zip(FIRM_NEED_MW, quantities, prices, strict=True)
    ]


def option_blocks(as_reserved: bool = False) -> list[Block]:
    """Return the options as they were offered, or as the paper reserves them."""
    return [
        block(key, hour, reserved if as_reserved else offered, price, reservation_fee=fee)
        for key, columns in _OPTIONS.items()
        for hour, offered, price, fee, reserved in zip(OPTION_NEED_MW, *columns, strict=True)
        if reserved or not as_reserved
    ]


def exercised_blocks() -> list[Block]:
    """Return the reserved options with the payback of Table 13: four fifths, in hours 17 and 18."""
    payback = {"payback_factor": 0.8, "payback_from": 17, "payback_to": 18}
    return [option.model_copy(update=payback) for option in option_blocks(as_reserved=True)]


def real_time_blocks() -> list[Block]:
    return [block(key, 12, *offer, **_payback(key, 10)) for key, offer in _REAL_TIME.items()]


def _payback(key: tuple[int, int], soonest: int = 1) -> dict[str, float]:
    factor, first, last = _FIRM[key][2]
    return {"payback_factor": factor, "payback_from": max(first, soonest), "payback_to": last}
