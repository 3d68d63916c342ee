"""A block moves load at one bus in one period."""
