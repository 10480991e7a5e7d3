"""A region's REST service."""
