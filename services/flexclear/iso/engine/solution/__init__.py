"""Finding a schedule and a bound on its cost, or the reason why there is no schedule."""
