"""What all calls and auctions share, from opening them to reading their results."""
