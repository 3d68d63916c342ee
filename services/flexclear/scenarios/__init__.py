"""Time series in, forecasts and scenario sets out."""
