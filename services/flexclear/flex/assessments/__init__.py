"""The probability of congestion, from the flows of a schedule's scenarios."""
