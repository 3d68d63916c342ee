"""What a purchase's shadow prices say about each limit, each bus and each offer."""
