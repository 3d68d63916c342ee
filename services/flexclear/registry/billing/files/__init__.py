"""An invoice as PDF, XML and CSV. Only workers import this."""
