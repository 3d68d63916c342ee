"""The market coupling operator."""
