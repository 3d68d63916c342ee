"""Questions about a day that trade nothing and change nothing."""
