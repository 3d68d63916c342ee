"""The curves of a book, and the MILP that chooses among its blocks."""
