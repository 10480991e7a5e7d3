"""The coordinator's routes and its page."""
