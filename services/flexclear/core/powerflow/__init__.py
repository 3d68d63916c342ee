"""AC power flow, twice: `circuit` and `newton` for optimisers, and `reference` to check them."""
