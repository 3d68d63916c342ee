"""Calls for flexibility, from opening one to reading its result, and the day that they share."""
