"""A DSO's grids, and their schedules and congestions."""
