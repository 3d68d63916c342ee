"""Cost curves that are given as points."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

Point = tuple[float, float]
"""A point has the MW, and the cost per hour."""


def curve_terms(points: Sequence[Point], min_mw: float, max_mw: float) -> dict[str, Any]:
    """Return a unit's steps and no-load cost, from the points' convex hull and its extension."""
    corners = _lower_hull(points)
    slopes = [_slope(left, right) for left, right in pairwise(corners)] or [0.0]
    ends = [mw for mw, _ in corners[1:-1]]
    first = sum(end <= min_mw for end in ends)
    ends = [end for end in ends[first:] if end < max_mw] + [max_mw]
    steps = [
        {"max_mw": end, "price_per_mwh": slope}
        for end, slope in zip(ends, slopes[first:], strict=False)
    ]
    mw, cost = corners[first]
    return {"steps": steps, "no_load_per_hour": cost - slopes[first] * mw}


def _slope(left: Point, right: Point) -> float:
    return (right[1] - left[1]) / (right[0] - left[0])


def _lower_hull(points: Sequence[Point]) -> list[Point]:
    hull: list[Point] = []
    for point in sorted(points):
        if hull and point[0] - hull[-1][0] < 1e-9:
            continue
        while len(hull) > 1 and _slope(hull[-2], hull[-1]) >= _slope(hull[-1], point):
            hull.pop()
        hull.append(point)
    return hull
