"""A commitment case in, a verified schedule with its prices out."""
