"""Making a small flex case take the shortcuts that only large ones need."""

from flexclear.flex.engine.solution import column_generation, limit_screening


def accelerate(monkeypatch, columns=True, limits=True):
    if columns:
        monkeypatch.setattr(column_generation, "MOST_CELLS", 0)
    if limits:
        monkeypatch.setattr(limit_screening, "MOST_GRADIENT_CELLS", 0)
