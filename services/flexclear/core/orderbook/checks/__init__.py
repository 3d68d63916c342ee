"""What the auctions' verifiers share with each other. No engine may import it."""
