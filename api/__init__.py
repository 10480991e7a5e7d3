"""Schedule the tie-lines between power grids in one exchange."""
