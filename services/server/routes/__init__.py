"""A region's routes and its page."""
