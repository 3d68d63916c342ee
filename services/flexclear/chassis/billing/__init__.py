"""What the ledger must know of billing: closed months, late corrections and disputed lines."""
