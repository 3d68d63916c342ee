"""Blocks that the DSO did not buy go on to the exchange."""
