"""Telling participants what has happened, in order and without losing a message."""
