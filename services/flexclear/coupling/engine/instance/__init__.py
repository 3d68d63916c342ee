"""A coupling's tables, and its case as the arrays that the optimiser works on."""
