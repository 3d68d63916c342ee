"""Reading, forecasting, sampling and reducing, with no database or network."""
