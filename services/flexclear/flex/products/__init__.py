"""What a DSO can buy. Each product has a folder, and the rest knows only their `interface`."""
