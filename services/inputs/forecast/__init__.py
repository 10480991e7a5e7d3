"""What an operator sends for a horizon, over the folder's own day."""
