"""An option is the right to activate a block later."""
