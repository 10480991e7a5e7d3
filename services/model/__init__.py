"""A region's grid, its limits and its dispatch."""
