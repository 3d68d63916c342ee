"""What a buyer or a seller should bid. No clearing depends on it."""
