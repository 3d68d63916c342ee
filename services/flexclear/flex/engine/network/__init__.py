"""The grid as the optimiser sees it: operating states, their AC flows, and their limits."""
