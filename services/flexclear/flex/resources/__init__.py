"""The resources that deliver flexibility, and their meters."""
