"""Cases that run from the installed package alone."""
