"""The linear model that is solved in each round. All products fill it, and it knows none of them."""
