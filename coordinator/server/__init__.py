"""The coordinator's REST service."""
