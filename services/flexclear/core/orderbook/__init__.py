"""Order books: steps, slopes and all-or-nothing blocks, and crossing them."""
