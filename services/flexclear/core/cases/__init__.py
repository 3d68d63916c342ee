"""What the cases of all markets share: their folder, their sealed form, and their replay."""
