"""Reads what neighbours agree on: their ties, the terms of those, and contracts."""
