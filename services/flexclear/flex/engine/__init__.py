"""A case goes in and a verified result comes out, with no database or network between."""
