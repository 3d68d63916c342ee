"""What is due when, and the clock of a rehearsal, which stops for each of those things."""
