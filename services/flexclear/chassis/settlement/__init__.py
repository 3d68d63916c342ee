"""From awards and meter readings to a ledger, in the same way for every market."""
