"""Need scans, which tell a DSO where, when and how much flexibility a year calls for."""
