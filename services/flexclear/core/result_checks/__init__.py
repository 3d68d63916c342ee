"""What the verifiers of the three auctions share. No optimiser may import it."""
