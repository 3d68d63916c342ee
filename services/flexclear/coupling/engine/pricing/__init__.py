"""The price of each zone, and the payments that follow from it."""
