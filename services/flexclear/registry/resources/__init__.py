"""The register of resources: its entries, their qualifications and their positions."""
