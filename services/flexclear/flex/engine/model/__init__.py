"""The linear model of each round. All products fill it, and it knows none of them."""
