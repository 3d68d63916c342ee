"""What a schedule costs, who is paid what, and what its flexibility is worth."""
