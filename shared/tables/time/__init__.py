"""How tables tell the time."""
