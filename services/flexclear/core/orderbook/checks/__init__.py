"""What the verifiers of order books share with each other. No optimiser may import it."""
