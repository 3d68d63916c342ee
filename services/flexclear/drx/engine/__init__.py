"""Pure: a case goes in, and a verified result comes out."""
