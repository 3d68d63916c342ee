"""Day-ahead forecasts and their backtests."""
