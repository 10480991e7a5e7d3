"""A running service: its settings, log and worker processes."""
