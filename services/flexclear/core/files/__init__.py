"""Reading what users saved: a file from disk, its text in any encoding, and strict JSON."""
