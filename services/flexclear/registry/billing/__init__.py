"""Closing months, invoices, late corrections and disputes."""
