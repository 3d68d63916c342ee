"""Least-cost flexibility under AC limits, by successive linearisation."""
