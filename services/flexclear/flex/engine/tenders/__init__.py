"""The engine that clears season tenders. docs/tender-model.md has its equations."""
