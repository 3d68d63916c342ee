"""Who is calling: keys, calls in a participant's name, and the audit trail."""
