"""The register of resources, and their positions over all markets."""
