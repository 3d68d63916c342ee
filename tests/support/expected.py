"""Comparing a result with the part of it that a regression case expects."""

import math


def differences(expected, found, absolute=1e-5, relative=1e-5, place=()):
    """Yield a sentence for each expected value that was not found. Further fields are ignored."""
    name = ".".join(map(str, place))
    if isinstance(expected, dict) and isinstance(found, dict):
        pairs = [(key, value, found.get(key, "missing")) for key, value in expected.items()]
    elif isinstance(expected, list) and isinstance(found, list):
        if len(expected) != len(found):
            yield f"{name} has {len(found)} rows, not {len(expected)}"
            return
        pairs = zip(range(len(found)), expected, found, strict=True)
    else:
        is_close = (
            isinstance(expected, int | float)
            and isinstance(found, int | float)
            and math.isclose(expected, found, rel_tol=relative, abs_tol=absolute)
        )
        if not is_close and expected != found:
            yield f"{name} is {found}, not {expected}"
        return
    for key, wanted, given in pairs:
        yield from differences(wanted, given, absolute, relative, (*place, key))
