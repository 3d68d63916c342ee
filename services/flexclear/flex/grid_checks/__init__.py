"""Grid checks, which tell a DSO up to which power it can approve resources."""
