"""What resources could break at full power, alone and together. `check.py` is the way in."""
