"""Changes during the day, which exercise options and open calls in real time."""
