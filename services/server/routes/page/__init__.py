"""A region's page, for its own operator."""
