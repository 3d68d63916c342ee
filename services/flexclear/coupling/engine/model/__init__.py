"""The linear models: one that maximises welfare, and one that routes the flows."""
