"""The coordinator's mathematics."""
