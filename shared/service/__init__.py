"""What the two REST services have in common: keys, signed messages, storage, limits and operations."""
