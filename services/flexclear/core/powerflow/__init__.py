"""AC power flow, twice: `newton` and `batch` for engines, and `reference` to check them."""
