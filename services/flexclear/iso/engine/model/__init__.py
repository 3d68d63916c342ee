"""The two-stage commitment model, with a module for each family of constraints."""
