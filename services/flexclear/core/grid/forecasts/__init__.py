"""Forecasts as DSOs keep them, on their way to a schedule.

A file's layout gives one curve for each place, the curves are cut into the periods of local days,
and each place's power is spread over its elements.
"""
