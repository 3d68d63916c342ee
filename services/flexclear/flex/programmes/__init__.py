"""Programmes: the rules of a grid's market, and the timetable by which it runs unattended."""
