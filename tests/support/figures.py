"""Checking a study's figures: each one, its reference, and where that comes from."""

import pytest


def near(value, tolerance=0.005):
    return pytest.approx(value, abs=tolerance)


def between(least, most, rounding=0.001):
    return near((least + most) / 2, (most - least) / 2 + rounding)


def assert_figures(figures, expected):
    """`expected` has each figure's reference, origin and right value, by name. None is left out."""
    found = {row["name"]: (row["published"], row["origin"], row["ours"]) for row in figures}
    assert (len(figures), found) == (len(expected), expected)
    assert [row["name"] for row in figures if not row["source"]] == []
